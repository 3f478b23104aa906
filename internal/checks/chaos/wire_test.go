package chaos

import (
	"fmt"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// wire follows the connection's segments, so that the checks need not trust
// what the stacks say of themselves.
type wire struct {
	sides [2]sideOfWire
	// overtookHandshake is set if the first segment to reach the server after
	// the SYNs was not at the client's first sequence number.
	overtookHandshake bool
}

// sideOfWire is what one end has sent, and what has reached it.
//
// An end may ignore the ACK in a segment that is old or out of order. So some
// times are kept twice: for any segment, and for one that it must accept.
type sideOfWire struct {
	// synchronized is set by its first segment after the SYNs.
	synchronized bool
	// first is the sequence number of its first byte, and next that of its next.
	first, next seqnum.Value
	sentFIN     bool
	// ended stops the record, so that it shows what the end knew at the time.
	ended bool

	// These are of its receiver. The scale is negative if it offered none.
	scale          int
	synWindow      seqnum.Size
	expected, edge seqnum.Value
	everShut       bool
	// tinyBytes counts the data that came in segments smaller than the window's unit.
	tinyBytes int

	heard, heardReset  bool
	newestTimestamp    seqnum.Value
	acked, surelyAcked seqnum.Value
	// askedAt is when it sent data with nothing else outstanding.
	askedAt, surelyAskedAt       time.Duration
	progressAt, surelyProgressAt time.Duration
	heardAt, surelyHeardAt       time.Duration
	// heardShutAt is when it last received a window of zero.
	heardShutAt time.Duration
}

func (w *wire) forget() { *w = wire{} }

func (w *wire) tap(s *storm) {
	for _, from := range []sim.Side{sim.Client, sim.Server} {
		link := s.net.Link(from)
		link.Tap = func(e emulator.Event, frame []byte) {
			switch segment := findSegment(frame[link.Framing:]); {
			case segment == nil:
			case e == emulator.Sent:
				s.fail(w.sent(from, segment, s.net.Now()))
			case e == emulator.Delivered:
				w.delivered(from.Other(), segment, s.net.Now())
			}
		}
	}
}

func findSegment(packet []byte) header.TCP {
	var ip header.Network
	switch v4, v6 := header.IPv4(packet), header.IPv6(packet); {
	case v4.IsValid(len(packet)):
		ip = v4
	case v6.IsValid(len(packet)):
		ip = v6
	}
	if ip == nil || ip.TransportProtocol() != header.TCPProtocolNumber {
		return nil
	}
	return ip.Payload()
}

func (w *wire) sent(from sim.Side, segment header.TCP, now time.Duration) error {
	own, peer := &w.sides[from], &w.sides[from.Other()]
	flags, seq, ack := segment.Flags(), seqnum.Value(segment.SequenceNumber()), seqnum.Value(segment.AckNumber())
	switch {
	case flags.Contains(sim.RST) || own.ended:
		return nil
	case flags.Contains(sim.SYN):
		if !own.synchronized {
			own.scale = header.ParseSynOptions(segment.Options(), flags.Contains(sim.ACK)).WS
			own.synWindow = seqnum.Size(segment.WindowSize())
		}
		return nil
	case !own.synchronized:
		// Each SYN-ACK may hold another cookie, so the client's ACK says which counts.
		own.synchronize(seq, ack)
		peer.synchronize(ack, seq)
	}
	own.expected = ack
	end := seq.Add(seqnum.Size(len(segment.Payload())))
	if flags.Contains(sim.FIN) {
		own.sentFIN, end = true, end+1
	}
	if own.next.LessThan(end) {
		if own.acked == own.next {
			own.askedAt = now
		}
		if own.surelyAcked == own.next {
			own.surelyAskedAt = now
		}
		own.next = end
	}
	if peer.sentFIN && ack == peer.next {
		return nil // Nothing follows the FIN, so the window no longer matters.
	}

	window := seqnum.Size(segment.WindowSize())
	if own.scale >= 0 && peer.scale >= 0 {
		window <<= own.scale
	}
	edge := ack.Add(window)
	// Tiny segments that have filled the whole buffer make the field round down, by
	// less than a unit of the scale (RFC 7323, 2.4).
	if rounded := own.scale > 0 && own.tinyBytes >= tcp.MinBufferSize/2 && edge.Size(own.edge) < 1<<own.scale; rounded {
		edge = own.edge
	}
	if edge.LessThan(own.edge) {
		return fmt.Errorf("%v: the window's right edge retreated by %d bytes at %v (RFC 9293, 3.8.6)", from, edge.Size(own.edge), now)
	}
	own.edge, own.everShut = edge, own.everShut || window == 0
	return nil
}

func (w *sideOfWire) synchronize(first, expected seqnum.Value) {
	w.synchronized = true
	w.first, w.next, w.acked, w.surelyAcked = first, first, first, first
	w.expected, w.edge = expected, expected.Add(w.synWindow)
}

func (w *wire) delivered(to sim.Side, segment header.TCP, now time.Duration) {
	own := &w.sides[to]
	if own.ended {
		return
	}
	flags, seq, ack := segment.Flags(), seqnum.Value(segment.SequenceNumber()), seqnum.Value(segment.AckNumber())
	own.heardReset = own.heardReset || flags.Contains(sim.RST)
	if flags.Intersects(sim.SYN|sim.RST) || !own.synchronized {
		return
	}
	if size := len(segment.Payload()); size < 1<<max(own.scale, 0) {
		own.tinyBytes += size
	}
	if to == sim.Server && !own.heard {
		w.overtookHandshake = seq != own.expected
	}
	timestamp := seqnum.Value(header.ParseTCPOptions(segment.Options()).TSVal)
	newest := !own.heard || own.newestTimestamp.LessThanEq(timestamp)
	if newest {
		own.newestTimestamp = timestamp
	}
	sure := newest && seq == own.expected && own.acked.LessThanEq(ack)
	own.heard, own.heardAt = true, now
	if own.surelyAcked.LessThan(ack) {
		own.progressAt = now
	}
	if own.acked.LessThan(ack) {
		own.acked = ack
		if sure {
			own.surelyProgressAt = now
		}
	}
	if sure {
		own.surelyAcked, own.surelyHeardAt = ack, now
	}
	if segment.WindowSize() == 0 {
		own.heardShutAt = now
	}
}

// outstanding reports whether no ACK has come for something that was sent.
func (w *sideOfWire) outstanding() bool { return w.acked != w.next }

// ackedBytes counts the FIN as a byte.
func (w *sideOfWire) ackedBytes() int64 { return int64(w.first.Size(w.acked)) }
