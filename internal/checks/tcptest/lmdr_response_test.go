package tcptest

import (
	"math"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func access(rate emulator.Rate) emulator.Config { return emulator.Symmetric(rate, roundTrip, 100*ms) }

// eitherMover runs a test with a bulk sender, for a move of each end. tell
// reports the move, and runs until the sender knows of it.
func eitherMover(t *testing.T, path emulator.Config, test func(t *testing.T, p *pair, tell func())) {
	t.Helper()
	start := func(t *testing.T, s setup, tcp stack.TCP) *pair {
		c := s.config(path, tcp, tcp)
		c.Client.SendBuffer, c.Server.SendBuffer = 1<<20, 1<<20
		p := s.build(t, c).connect()
		p.local.Send(sim.Endless)
		p.Run(3 * time.Second)
		return p
	}
	t.Run("sender moves", func(t *testing.T) {
		someSenders(t, 0, func(t *testing.T, s setup) {
			p := start(t, s, stack.TCP{}) // The local response needs no option.
			test(t, p, p.local.host.Moved)
		})
	})
	t.Run("receiver moves", func(t *testing.T) {
		someSenders(t, 1, func(t *testing.T, s setup) {
			p := start(t, s, withLMDR)
			test(t, p, func() {
				p.peer.host.Moved()
				if !p.RunUntil(roundTrip, func() bool { return p.local.Info().LMDR.RemoteMoves == 1 }) {
					t.Fatal("the sender was not told of the move")
				}
			})
		})
	})
}

// handOver leaves the path, and runs to the moment at which the new one opens.
func (p *pair) handOver(to emulator.Config, gap time.Duration, old emulator.Fate) {
	check(p.Path.Handover(to, gap, old))
	p.Run(gap)
}

func expectFresh(t *testing.T, info stack.ConnInfo) {
	t.Helper()
	if info.Cwnd != initialWindow || info.Ssthresh != math.MaxInt32 || info.RTT != 0 || info.RTO != time.Second {
		t.Errorf("not as a new connection: %+v", info)
	}
}

func TestMoveResetsTheWindowAndTheTimerAtBothEnds(t *testing.T) {
	everySender(t, func(t *testing.T, s setup) {
		p := s.connect(t, access(2*emulator.Mbit), withLMDR, withLMDR)
		p.local.Send(sim.Endless)
		p.peer.Send(sim.Endless)
		p.Run(3 * time.Second)
		const longer = 300 * ms
		p.handOver(emulator.Symmetric(10*emulator.Mbit, longer, 100*ms), 2*time.Second, emulator.Drop)
		for _, e := range []end{p.local, p.peer} {
			if s.cc != "" {
				between(t, "ssthresh on the old path", e.Info().Ssthresh, 2, 100)
			}
		}
		p.local.host.Moved()
		expectFresh(t, p.local.Info())
		p.RunUntil(longer, func() bool { return p.peer.Info().LMDR.RemoteMoves == 1 })
		expectFresh(t, p.peer.Info())

		p.Run(2 * longer)
		for _, e := range []end{p.local, p.peer} {
			between(t, "the new round trip", e.Info().RTT, longer, longer+30*ms)
		}
		p.expectDelivery(p.local, p.peer, 10*time.Second)
		p.expectDelivery(p.peer, p.local, 10*time.Second)
	})
}

func TestOldPathsLossIsResentAtOnceInSlowStart(t *testing.T) {
	eitherMover(t, access(5*emulator.Mbit), func(t *testing.T, p *pair, tell func()) {
		p.handOver(access(50*emulator.Mbit), 20*time.Second, emulator.Drop)
		tell()
		at := p.Now()
		// The flights double. If only the ACKs of the first one's data were lost,
		// the answer to it is stale, and the doubling starts a round later.
		for round := range 4 {
			from := at + time.Duration(round)*roundTrip
			p.RunTo(from + roundTrip - 1)
			most := initialWindow << round
			between(t, "segments in a round trip", len(p.sent(from).Data()), max(initialWindow, most/2), most)
		}
		first := p.sent(at).Data()[0]
		equal(t, "the first resend's time", first.At, at)
		equal(t, "the first segment is a resend", first.Resent, true)
		equal(t, "ssthresh", p.local.Info().Ssthresh, math.MaxInt32)
		p.expectDelivery(p.local, p.peer, 5*time.Second)
	})
}

func TestMoveToAFasterPathFillsIt(t *testing.T) {
	eitherMover(t, access(emulator.Mbit), func(t *testing.T, p *pair, tell func()) {
		p.handOver(access(20*emulator.Mbit), 500*ms, emulator.Drop)
		tell()
		p.Run(1500 * ms)
		between(t, "goodput", p.peer.Goodput(p.Now()-750*ms, p.Now()), 16, 24)
	})
}

func TestMoveToASlowerPathDoesNotFloodIt(t *testing.T) {
	eitherMover(t, access(20*emulator.Mbit), func(t *testing.T, p *pair, tell func()) {
		p.handOver(access(2*emulator.Mbit), 200*ms, emulator.Drop)
		dropped := p.Link(p.local.side).Counters().Dropped
		tell()
		at := p.Now()
		p.Run(3 * time.Second)
		between(t, "segments before any ACK", len(p.sent(at+1).Before(at+roundTrip).Data()), 0, initialWindow)
		between(t, "drops at the new queue", p.Link(p.local.side).Counters().Dropped-dropped, 0, 40)
		p.expectDelivery(p.local, p.peer, 10*time.Second)
	})
}

func TestStreamSurvivesEveryFateOfTheOldPathsPackets(t *testing.T) {
	for name, fate := range map[string]emulator.Fate{"drop": emulator.Drop, "drain": emulator.Drain, "forward": emulator.Forward} {
		t.Run(name, func(t *testing.T) {
			eitherMover(t, access(2*emulator.Mbit), func(t *testing.T, p *pair, tell func()) {
				p.handOver(access(10*emulator.Mbit), 10*ms, fate)
				timeouts := p.local.Info().Timeouts
				tell()
				p.expectDelivery(p.local, p.peer, 2*time.Second)
				equal(t, "timeouts", p.local.Info().Timeouts, timeouts)
			})
		})
	}
}

// The draft's section 5: a stale ACK neither opens the window nor sends data.
func TestStaleAcksEarnNothing(t *testing.T) {
	for name, syn := range map[string]sim.Segment{"timestamps": stamped, "SACK alone": {SACKPermitted: true}} {
		t.Run(name, func(t *testing.T) {
			s, window := fillWindow(t, sim.HostConfig{}, syn)
			s.Server.Moved()
			fresh := s.Replies(20 * ms).Data()
			for _, old := range window {
				s.ack(sim.Segment{Ack: old.End()}, old)
			}
			fresh = append(fresh, s.Replies(60*ms).Data()...)
			expectFresh(t, s.conn.Info())
			equal(t, "segments on the new path", len(fresh), initialWindow)

			last := fresh[len(fresh)-1]
			s.ack(sim.Segment{Ack: last.End()}, last)
			between(t, "cwnd after an ACK from the new path", s.conn.Info().Cwnd, initialWindow+1, 2*initialWindow)
		})
	}
}

func TestEifelNeverRestoresTheOldPathsState(t *testing.T) {
	everySender(t, func(t *testing.T, s setup) {
		p := s.bulk(t, roomy(10*emulator.Mbit), stack.TCP{}, stack.TCP{})
		// The timeout is spurious, and the old path's ACKs will show it.
		p.Path.Stall(time.Second)
		p.Run(990 * ms)
		between(t, "timeouts", int(p.local.Info().Timeouts), 1, 3)
		p.handOver(access(2*emulator.Mbit), 0, emulator.Drain)
		p.local.host.Moved()
		p.Run(roundTrip - ms)
		equal(t, "cwnd", p.local.Info().Cwnd, initialWindow)
		equal(t, "undos", p.local.Info().Eifel.Undos, 0)
		p.expectDelivery(p.local, p.peer, 5*time.Second)
	})
}

func TestLinkUpResendsAtOnceAndResetsNothing(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		p := s.bulk(t, access(2*emulator.Mbit), withLMDR, withLMDR)
		fullSize := p.local.Info().MSS
		p.Path.Outage(20 * time.Second)
		p.Run(20 * time.Second)
		before, at := p.local.Info(), p.Now()
		p.local.host.LinkUp()
		after := p.local.Info()
		equal(t, "bytes resent", bytesIn(p.sent(at).Resent()), fullSize)
		if after.Cwnd != before.Cwnd || after.Ssthresh != before.Ssthresh || after.RTT != before.RTT {
			t.Errorf("the state changed:\nbefore %+v\nafter  %+v", before, after)
		}
		p.expectDelivery(p.local, p.peer, 5*time.Second)
		none(t, "LMDR options", p.Trace.Since(at).WithLMDR())
		p.expectMoves(0, 0)
	})
}

func TestLostResendAfterAMoveIsRepairedWithoutATimeout(t *testing.T) {
	for nth := range 2 * initialWindow {
		for _, ackLoss := range []bool{false, true} { // with it, the first resends are duplicates
			p := setup{}.bulk(t, access(20*emulator.Mbit), stack.TCP{}, stack.TCP{})
			if !ackLoss {
				p.Link(p.local.side).Outage(time.Second)
				p.Run(2 * roundTrip)
			}
			p.handOver(access(20*emulator.Mbit), time.Second, emulator.Drop)
			seen, had := -1, p.peer.Received()
			p.Drop(func(s sim.Segment) bool {
				if p.isLocalData(s) {
					seen++
				}
				return p.isLocalData(s) && seen == nth
			})
			p.local.host.Moved()
			if !p.RunUntil(5*roundTrip, func() bool { return p.peer.Received() > had+15*1448 }) {
				t.Errorf("packet %d lost, ACKs lost %t: %d bytes after five round trips", nth, ackLoss, p.peer.Received()-had)
			}
		}
	}
}
