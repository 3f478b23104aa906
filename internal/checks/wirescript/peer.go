package wirescript

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// What the peer sends unless a script says otherwise.
const (
	peerISN       = 1 << 30
	peerWindow    = 60000
	peerTimestamp = 100000
	// peerMSS leaves 1000 bytes for data beside a timestamp.
	peerMSS = 1012
)

// connection is what the peer knows of the traffic on one of its ports.
type connection struct {
	port uint16
	// peerZero and hostZero are the sequence numbers that a script calls 0.
	peerZero, hostZero uint32

	// These come from the host's segments. The edge is the furthest that its
	// window has reached.
	hostISN, hostNext, hostAck, edge uint32
	hostScale                        uint8
	echo                             uint32

	// These are the defaults of the peer's next segment.
	ack        uint32
	timestamps *uint32
}

func newConnection(port uint16) *connection {
	return &connection{port: port, peerZero: peerISN, timestamps: new(uint32(peerTimestamp))}
}

func after(a, b uint32) bool { return int32(a-b) > 0 }

// window returns the bytes that a segment offers. The peer's stay as written.
func (c *connection) window(s segment) uint32 {
	if s.From != sim.Server || s.Flags.Contains(sim.SYN) {
		return uint32(s.Window)
	}
	return uint32(s.Window) << c.hostScale
}

// observe learns from a segment of the host's.
func (c *connection) observe(s segment) {
	if s.Flags.Contains(sim.RST) {
		return
	}
	if s.Flags.Contains(sim.SYN) {
		c.hostISN, c.hostZero, c.hostNext, c.ack = s.Seq, s.Seq, s.Seq, s.Seq+1
		c.hostScale, c.edge = 0, c.peerZero+1+c.window(s)
		if s.WindowScale != nil {
			c.hostScale = *s.WindowScale
		}
	}
	if after(s.End(), c.hostNext) {
		c.hostNext = s.End()
	}
	if s.Flags.Contains(sim.ACK) {
		c.hostAck = s.Ack
		if edge := s.Ack + c.window(s); after(edge, c.edge) || s.Flags.Contains(sim.SYN) {
			c.edge = edge
		}
	}
	// In SYN-RECEIVED, Linux refuses the echo of anything but a SYN-ACK.
	if s.Timestamps != nil && s.End() != s.Seq {
		c.echo = s.Timestamps.Value
	}
}

// renumber makes 1 the next sequence number in each direction.
func (c *connection) renumber() {
	c.hostZero = c.hostNext - 1
	if c.hostAck != 0 {
		c.peerZero = c.hostAck - 1
	}
}

// compose returns the peer's segment for a line.
func (c *connection) compose(l line) (segment, error) {
	span, err := c.block(l.span, c.peerZero)
	if err != nil {
		return segment{}, err
	}
	s := segment{Segment: sim.Segment{
		SrcPort: c.port, DstPort: hostPort, Flags: l.flags, Seq: span.Start, Len: int(span.End - span.Start), Window: peerWindow,
	}}
	isSYN := l.flags.Contains(sim.SYN)
	s.data = pattern(s.Seq, s.Len)
	if isSYN {
		s.MSS, s.WindowScale, s.SACKPermitted, s.data = peerMSS, new(uint8(0)), true, pattern(s.Seq+1, s.Len)
	}
	ts := sim.Timestamps{Value: peerTimestamp}
	if c.timestamps != nil {
		ts.Value = *c.timestamps
	}
	if l.flags.Contains(sim.ACK) {
		s.Ack, ts.Echo = c.ack, c.echo
	}
	for name, value := range l.fields {
		if err := c.setField(&s, &ts, name, value); err != nil {
			return segment{}, err
		}
	}
	if value, given := l.fields["ts"]; value != none && (given || c.timestamps != nil) {
		s.Timestamps = &ts
	}
	if isSYN {
		c.timestamps = nil
		if s.Timestamps != nil {
			c.timestamps = &ts.Value
		}
		if s.WindowScale == nil && c.hostAck == 0 { // The host's SYN offered a scale in vain.
			c.hostScale = 0
		}
	}
	if l.flags.Contains(sim.ACK) && after(s.Ack, c.ack) && !after(s.Ack, c.hostNext) {
		c.ack = s.Ack
	}
	return s, nil
}

func (c *connection) setField(s *segment, ts *sim.Timestamps, name, value string) (err error) {
	var n uint32
	if value != none && slices.Contains([]string{"ack", "win", "mss", "wscale", "ts", "echo", "urg"}, name) {
		n, err = c.number(value)
		if err != nil {
			return err
		}
	}
	switch name {
	case "ack":
		s.Ack = c.hostZero + n
	case "win":
		s.Window = uint16(n)
	case "mss":
		s.MSS = uint16(n)
	case "wscale":
		s.WindowScale = nil
		if value != none {
			s.WindowScale = new(uint8(n))
		}
	case "sackOK":
		s.SACKPermitted = value != none
	case "sack":
		s.SACK, err = c.blocks(value, c.hostZero)
	case "ts":
		ts.Value = n
	case "echo":
		ts.Echo = n
	case "urg":
		s.urgent = uint16(n)
	case "option":
		s.Unknown, err = hex.DecodeString(value)
	case "ecn":
		codepoint := slices.Index(codepoints, value)
		if codepoint < 0 {
			return fmt.Errorf("%q is no ECN codepoint: choose from %v", value, codepoints)
		}
		s.ecn = uint8(codepoint)
	case "checksum":
		s.badChecksum = value == "bad"
	default:
		err = fmt.Errorf("the peer's segments have no field %q", name)
	}
	return err
}

// matches reports whether the host's segment is the one that a line describes.
func (c *connection) matches(l line, s segment) (bool, error) {
	// Where PSH goes is the sender's choice (RFC 9293, 3.9.1.2).
	ok := s.DstPort == c.port && s.Flags|sim.PSH == l.flags|sim.PSH
	if l.span != anything {
		span, err := c.block(l.span, c.hostZero)
		if err != nil {
			return false, err
		}
		ok = ok && span == sim.Block{Start: s.Seq, End: s.Seq + uint32(s.Len)}
	}
	for name, want := range l.fields {
		same, err := c.fieldMatches(s, name, want)
		if err != nil {
			return false, err
		}
		ok = ok && same
	}
	return ok, nil
}

func (c *connection) fieldMatches(s segment, name, want string) (bool, error) {
	var got uint32
	present := true
	switch name {
	case "ack":
		got = s.Ack - c.peerZero
	case "win":
		got = c.window(s)
	case "ecn":
		return want == codepoints[s.ecn], nil
	case "dscp":
		got = uint32(s.dscp)
	case "edge":
		return want == "kept" && !after(c.edge, s.Ack+c.window(s)), nil
	case "mss":
		got = uint32(s.MSS)
	case "sackOK":
		present = s.SACKPermitted
	case "wscale":
		present = s.WindowScale != nil
		if present {
			got = uint32(*s.WindowScale)
		}
	case "echo":
		present = s.Timestamps != nil
		if present {
			got = s.Timestamps.Echo
		}
	case "ts":
		present = s.Timestamps != nil
	case "sack":
		present = len(s.SACK) > 0
		if want != none && want != anything {
			blocks, err := c.blocks(want, c.peerZero)
			return slices.Equal(blocks, s.SACK), err
		}
	default:
		return false, fmt.Errorf("the host's segments have no field %q", name)
	}
	if want == none || want == anything {
		return present == (want == anything), nil
	}
	if least, isBound := strings.CutPrefix(want, ">"); isBound {
		n, err := c.number(least)
		return present && after(got, n), err
	}
	n, err := c.number(want)
	return present && got == n, err
}
