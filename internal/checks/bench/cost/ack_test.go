package cost

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// BenchmarkEndpointAck is the cost of one ACK and of what it lets out, the
// scripted peer's work included. It times one window of ACKs for each connection.
func BenchmarkEndpointAck(b *testing.B) {
	for _, lossEvery := range []int{0, 20} {
		for _, flight := range []int{100, 10_000} {
			b.Run(fmt.Sprintf("holes=%t/flight=%d", lossEvery > 0, flight), func(b *testing.B) {
				var spent time.Duration
				var acks int
				for b.Loop() {
					r := newScriptedReceiver(flight)
					window := r.fill()
					start := time.Now()
					acks += r.acknowledge(window, lossEvery)
					spent += time.Since(start)
					r.Close()
				}
				b.ReportMetric(float64(spent)/float64(acks), "ns/op")
			})
		}
	}
}

const (
	roundTrip = 100 * time.Millisecond
	// With a scale of 10, the peer's window counts segments.
	segmentSize, windowScale = 1024, 10
)

// scriptedReceiver holds a sender to a flight by its window.
type scriptedReceiver struct {
	*sim.Peer
	flight int
	next   uint32
	blocks []sim.Block
}

func newScriptedReceiver(flight int) *scriptedReceiver {
	host := simulatedHost()
	host.SendBuffer = 4 * flight * segmentSize
	r := &scriptedReceiver{Peer: must.Get(sim.NewPeer(sim.Config{Seed: 1, Server: host})), flight: flight, next: 1}
	listener := must.Get(r.Server.Listen(sim.Port))
	r.Send(sim.Segment{Flags: sim.SYN, Window: 65535, MSS: segmentSize, WindowScale: new(uint8(windowScale)), SACKPermitted: true})
	r.Run(roundTrip)
	r.ack()
	listener.Accepted[0].Send(sim.Endless)
	return r
}

func (r *scriptedReceiver) ack() {
	r.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: r.next, Window: uint16(r.flight), SACK: r.blocks})
}

// fill runs slow start, and returns the first full window, unacknowledged.
func (r *scriptedReceiver) fill() sim.Trace {
	for range 100 {
		window := r.Replies(roundTrip).Data()
		if len(window) >= r.flight {
			return window
		}
		for _, s := range window {
			r.next = s.End()
			r.ack()
		}
	}
	panic("the sender never filled the window")
}

// acknowledge answers each segment that is not lost, over half a round trip.
func (r *scriptedReceiver) acknowledge(window sim.Trace, lossEvery int) (acks int) {
	const mostBlocks = 4
	for i, s := range window {
		switch {
		case lossEvery > 0 && i%lossEvery == 0:
			continue
		case s.Seq == r.next:
			r.next = s.End()
		case len(r.blocks) > 0 && s.Seq == r.blocks[0].End:
			r.blocks[0].End = s.End()
		default:
			r.blocks = slices.Insert(r.blocks[:min(len(r.blocks), mostBlocks-1)], 0, sim.Block{Start: s.Seq, End: s.End()})
		}
		r.Run(roundTrip / 2 / time.Duration(len(window)))
		r.ack()
		acks++
	}
	return acks
}
