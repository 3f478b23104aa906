package sim

import (
	"strings"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Trace is segments in the order in which they were sent.
type Trace []Segment

// Where returns the segments that match.
func (t Trace) Where(match func(Segment) bool) Trace {
	var matches Trace
	for _, s := range t {
		if match(s) {
			matches = append(matches, s)
		}
	}
	return matches
}

// From returns the segments that one side sent.
func (t Trace) From(side Side) Trace { return t.Where(func(s Segment) bool { return s.From == side }) }

// Since returns the segments sent at or after a time.
func (t Trace) Since(at time.Duration) Trace {
	return t.Where(func(s Segment) bool { return s.At >= at })
}

// Before returns the segments sent before a time.
func (t Trace) Before(at time.Duration) Trace {
	return t.Where(func(s Segment) bool { return s.At < at })
}

// Data returns the segments that carry data.
func (t Trace) Data() Trace { return t.Where(func(s Segment) bool { return s.Len > 0 }) }

// Resent returns the retransmissions.
func (t Trace) Resent() Trace { return t.Where(func(s Segment) bool { return s.Resent }) }

// WithUTO returns the segments that carry the User Timeout Option.
func (t Trace) WithUTO() Trace { return t.Where(func(s Segment) bool { return s.UTO != nil }) }

// WithLMDR returns the segments that carry the LMDR option.
func (t Trace) WithLMDR() Trace { return t.Where(func(s Segment) bool { return s.LMDR != nil }) }

// String returns a line for each segment.
func (t Trace) String() string {
	var b strings.Builder
	for _, s := range t {
		b.WriteString("\n" + s.String())
	}
	return b.String()
}

// decoder follows the connections on a path, to number their bytes from one.
type decoder map[halfID]*half

// halfID names one direction of a connection.
type halfID struct {
	from     Side
	src, dst uint16
}

type half struct {
	initial, next uint32 // absolute, and relative
}

func (d decoder) half(id halfID) *half {
	if d[id] == nil {
		d[id] = new(half)
	}
	return d[id]
}

func (d decoder) decode(from Side, p tcpPacket) Segment {
	s := Segment{
		From: from, SrcPort: p.SourcePort(), DstPort: p.DestinationPort(),
		Flags: p.Flags(), Window: p.WindowSize(), Len: len(p.Payload()), Size: p.size,
	}
	out := d.half(halfID{from, s.SrcPort, s.DstPort})
	back := d.half(halfID{from.Other(), s.DstPort, s.SrcPort})
	if s.Flags.Contains(SYN) && p.SequenceNumber() != out.initial {
		*out = half{initial: p.SequenceNumber()}
	}
	s.Seq = p.SequenceNumber() - out.initial
	if s.Flags.Contains(ACK) {
		s.Ack = p.AckNumber() - back.initial
	}
	s.decodeOptions(p.Options())
	for i, block := range s.SACK {
		s.SACK[i] = Block{block.Start - back.initial, block.End - back.initial}
	}
	if s.End() != s.Seq {
		s.Resent = int32(s.Seq-out.next) < 0
		if int32(s.End()-out.next) > 0 {
			out.next = s.End()
		}
	}
	return s
}

// tcpPacket is a TCP segment in place in its IP packet.
type tcpPacket struct {
	header.TCP
	ip   header.Network
	size int
}

// findTCP returns false for anything but the start of a TCP segment.
func findTCP(packet []byte) (tcpPacket, bool) {
	var ip header.Network
	switch v4, v6 := header.IPv4(packet), header.IPv6(packet); {
	case v4.IsValid(len(packet)) && v4.FragmentOffset() == 0:
		ip = v4
	case v6.IsValid(len(packet)):
		ip = v6
	default:
		return tcpPacket{}, false
	}
	tcp := header.TCP(ip.Payload())
	whole := len(tcp) >= header.TCPMinimumSize && tcp.DataOffset() >= header.TCPMinimumSize && int(tcp.DataOffset()) <= len(tcp)
	return tcpPacket{tcp, ip, len(packet)}, whole && ip.TransportProtocol() == header.TCPProtocolNumber
}

// Peek returns the ports and the length of the TCP segment in an IP packet, if it holds one.
func Peek(from Side, packet []byte) (s Segment, isTCP bool) {
	p, ok := findTCP(packet)
	if !ok {
		return Segment{}, false
	}
	return Segment{From: from, SrcPort: p.SourcePort(), DstPort: p.DestinationPort(), Len: len(p.Payload())}, true
}

// IsSYN reports whether an IP packet holds a SYN or a SYN-ACK.
func IsSYN(packet []byte) bool {
	p, ok := findTCP(packet)
	return ok && p.Flags().Contains(SYN)
}

// IsTCP reports whether an IP packet holds a TCP segment.
func IsTCP(packet []byte) bool {
	_, ok := findTCP(packet)
	return ok
}

func (p tcpPacket) fixChecksum() {
	p.SetChecksum(0)
	pseudo := header.PseudoHeaderChecksum(header.TCPProtocolNumber, p.ip.SourceAddress(), p.ip.DestinationAddress(), uint16(len(p.TCP)))
	p.SetChecksum(^checksum.Checksum(p.TCP, pseudo))
}
