package tcptest

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

func TestOptionChangesSurviveReceiveCoalescing(t *testing.T) {
	everyLayout(t, roomy(100*emulator.Mbit), everything, func(t *testing.T, _ setup, p *pair) {
		p.local.host.Coalesce(5 * ms)
		p.peer.host.Coalesce(5 * ms)
		// A push ends the merging, and gVisor sets it on every segment.
		p.Rewrite(func(_ sim.Segment, tcp header.TCP) { tcp.SetFlags(uint8(tcp.Flags() &^ sim.PSH)) })
		p.connect().local.Send(sim.Endless)
		for change := 1; change <= 3; change++ {
			p.Run(5 * roundTrip)
			timeout := time.Duration(change) * time.Hour
			check(p.local.Configure(advertise(timeout)))
			p.local.host.Moved()
			p.Run(2 * roundTrip)
			equal(t, "the value at the peer", p.peer.Info().UTO.Remote, timeout)
			p.expectMoves(change, 0)
		}
		p.expectDelivery(p.local, p.peer, time.Minute)
		merged := len(p.sent(0)) - int(p.peer.host.Stack.Stats().TCP.ValidSegmentsReceived.Value())
		between(t, "merged segments", merged, len(p.sent(0))/4, len(p.sent(0)))
	})
}

func TestOptionOnOneSegmentOfATrainIsNotMergedAway(t *testing.T) {
	const length, size = 5, 500
	for carrier := range length {
		s := newScript(t, sim.HostConfig{TCP: everything}, offering(everything, true))
		s.Server.Coalesce(ms)
		received := s.Server.Stack.Stats().TCP.ValidSegmentsReceived
		before, echoed := received.Value(), s.Latest
		for i := range length {
			// The old values, so that the headers differ in content and not in size.
			seg := sim.Segment{Seq: uint32(1 + i*size), Ack: 1, Len: size, UTO: &sim.UTO{}, LMDR: &sim.LMDR{Count: 7, Echo: 7}}
			if i == carrier {
				seg = announcing(seg)
			}
			s.ack(seg, echoed)
		}
		s.Run(2 * ms)
		between(t, "segments after merging", int(received.Value()-before), 2, 3)
		equal(t, "bytes read", s.conn.Received(), length*size)
		equal(t, "the peer's value", s.conn.Info().UTO.Remote, 2*time.Hour)
		equal(t, "moves", s.conn.Info().LMDR.RemoteMoves, 1)
	}
}

// The receiver has all that is resent after the move, and reports it in one DSACK.
// That includes the first packet, which the timer had resent on the old path too.
func TestMoveAfterLostAcksNeedsNoTimeoutWithReceiveCoalescing(t *testing.T) {
	p := setup{}.connect(t, access(50*emulator.Mbit), withLMDR, withLMDR)
	p.peer.host.Coalesce(ms)
	p.Rewrite(func(_ sim.Segment, tcp header.TCP) { tcp.SetFlags(uint8(tcp.Flags() &^ sim.PSH)) })
	p.local.Send(sim.Endless)
	p.Run(3 * roundTrip)
	p.Link(p.peer.side).Outage(longGap)
	p.Run(longGap)
	p.handOver(access(1000*emulator.Mbit), 0, emulator.Drop)
	stalledAt := p.peer.Received()
	p.local.host.Moved()
	p.Run(3 * roundTrip)
	between(t, "new bytes after three round trips", int(p.peer.Received()-stalledAt), 10_000, 1<<20)
}
