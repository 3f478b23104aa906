package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

var withLMDR = stack.TCP{LMDR: stack.LMDR{Enabled: true}}

func counts(t *testing.T, segments sim.Trace, count, echo uint8) {
	t.Helper()
	if len(segments) == 0 || segments[0].LMDR == nil || *segments[0].LMDR != (sim.LMDR{Count: count, Echo: echo}) {
		t.Errorf("want CNTR %d and ECNT %d, got%v", count, echo, segments[:min(1, len(segments))])
	}
}

func (p *pair) expectMoves(local, peer int) {
	p.t.Helper()
	equal(p.t, "LMDR", p.local.Info().LMDR, stack.LMDRInfo{Negotiated: true, LocalMoves: local, RemoteMoves: peer})
	equal(p.t, "the peer's LMDR", p.peer.Info().LMDR, stack.LMDRInfo{Negotiated: true, LocalMoves: peer, RemoteMoves: local})
}

func TestLMDRNeedsBothEndsToOfferIt(t *testing.T) {
	for _, c := range []struct{ local, peer bool }{{true, true}, {true, false}, {false, true}, {false, false}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			everyEnd(t, func(t *testing.T, s setup) {
				config := s.config(roomy(0), stack.TCP{LMDR: stack.LMDR{Enabled: c.local}}, stack.TCP{LMDR: stack.LMDR{Enabled: c.peer}})
				p := s.build(t, config).connect()
				p.local.Send(10_000)
				p.Run(time.Second)
				both := c.local && c.peer
				equal(t, "on the SYN", p.Trace[0].LMDR != nil, config.Client.TCP.LMDR.Enabled)
				equal(t, "on the SYN-ACK", p.Trace[1].LMDR != nil, both)
				for _, syn := range p.Trace[:2].WithLMDR() {
					equal(t, "the first counter", syn.LMDR.Count, 7)
				}
				none(t, "options before any move", p.Trace[2:].WithLMDR())

				p.local.host.Moved()
				p.Run(time.Second)
				equal(t, "options after a move", len(p.Trace[2:].WithLMDR()) > 0, both)
				equal(t, "LMDR", p.local.Info().LMDR, stack.LMDRInfo{Negotiated: both, LocalMoves: 1})
			})
		})
	}
}

func TestLMDRIsInheritedFromAListener(t *testing.T) {
	p := setup{}.build(t, setup{}.config(roomy(0), withLMDR, stack.TCP{}))
	check(must(p.Server.Listen(sim.Port)).Configure(func(s *stack.TCP) { *s = withLMDR }))
	p.connect().expectMoves(0, 0)
}

// The draft's figure 3: A's counter is 5 and B's is 3, and then B moves.
func TestLMDRExchangeIsAsInTheDraftsFigure(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		p := s.connect(t, roomy(0), withLMDR, withLMDR)
		a, b := p.peer, p.local
		for _, mover := range []end{a, b, b, a, b, b} {
			mover.host.Moved()
			p.Run(time.Second)
		}
		at := p.Now()
		b.host.Moved()
		p.Run(time.Hour)
		counts(t, p.sent(at), 2, 5)
		counts(t, p.answers(at), 5, 2)
		equal(t, "segments of the exchange", len(p.Trace.Since(at).WithLMDR()), 2)
		p.expectMoves(5, 2)
	})
}

func TestLMDRIsOnEverySegmentUntilEchoedAndThenStops(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		p := s.connect(t, roomy(10*emulator.Mbit), withLMDR, withLMDR)
		p.local.Send(sim.Endless)
		p.peer.Send(sim.Endless)
		p.Run(300 * ms)
		at := p.Now() + 1
		p.At(at, p.local.host.Moved)
		p.Run(3 * time.Second)

		bare := func(s sim.Segment) bool { return s.LMDR == nil }
		echoedAt := p.answers(at).WithLMDR()[0].At
		none(t, "bare segments before the echo", p.sent(at).Before(echoedAt+roundTrip/2).Where(bare))
		stoppedAt := p.sent(at).Where(bare)[0].At
		none(t, "bare answers before the initiator stopped", p.answers(echoedAt+1).Before(stoppedAt+roundTrip/2).Where(bare))
		none(t, "options long after", p.Trace.Since(at+time.Second).WithLMDR())
		none(t, "packets beyond the MTU", p.Trace.Where(func(s sim.Segment) bool { return s.Size > 1500 }))
		p.expectMoves(1, 0)
	})
}

func TestLMDRSurvivesTheLossOfTheCounterOrItsEcho(t *testing.T) {
	for name, loseEcho := range map[string]bool{"counter": false, "echo": true} {
		t.Run(name, func(t *testing.T) {
			p := setup{}.connect(t, roomy(0), withLMDR, withLMDR)
			p.DropNext(1, func(s sim.Segment) bool { return (s.From == p.peer.side) == loseEcho })
			p.local.host.Moved()
			p.Run(time.Hour)
			p.expectMoves(1, 0)
			between(t, "echoes that arrived", len(p.answers(roundTrip).WithLMDR().Where(func(s sim.Segment) bool { return !s.Dropped })), 1, 2)
			none(t, "segments long after", p.Trace.Since(10*time.Second))
		})
	}
}

func TestSimultaneousMovesAreBothSeenAndGoQuiet(t *testing.T) {
	for state, size := range map[string]int64{"idle": 0, "busy": 500_000} {
		t.Run(state, func(t *testing.T) {
			everyEnd(t, func(t *testing.T, s setup) {
				// The seeds vary which end has the higher initial sequence number.
				for s.seed = range 4 {
					p := s.connect(t, roomy(10*emulator.Mbit), withLMDR, withLMDR)
					p.local.Send(size)
					p.peer.Send(size)
					p.Run(200 * ms)
					p.local.host.Moved()
					p.peer.host.Moved()
					p.Run(time.Minute)
					p.expectMoves(1, 1)
					none(t, "options long after", p.Trace.Since(1200*ms).WithLMDR())
					p.expectDelivery(p.local, p.peer, 0)
					p.expectDelivery(p.peer, p.local, 0)
				}
			})
		})
	}
}

func TestLMDRCounterWraps(t *testing.T) {
	p := setup{}.connect(t, roomy(0), withLMDR, withLMDR)
	for _, count := range []uint8{6, 5, 4, 3, 2, 1, 0, 7, 6} {
		at := p.Now()
		p.local.host.Moved()
		p.Run(time.Second)
		counts(t, p.answers(at).WithLMDR(), 7, count)
	}
	p.expectMoves(9, 0)
}

func TestEightMovesInOneOutageDoNotLookLikeNone(t *testing.T) {
	p := setup{}.connect(t, roomy(0), withLMDR, withLMDR)
	p.Path.Outage(7 * time.Second)
	for range 8 {
		p.local.host.Moved()
		p.Run(time.Second)
	}
	between(t, "moves seen by the peer", p.peer.Info().LMDR.RemoteMoves, 1, 8)
}

func TestDelayedOrUnacceptableLMDROptionIsNoMove(t *testing.T) {
	option := func(count uint8) *sim.LMDR { return &sim.LMDR{Count: count, Echo: 7} }
	s := newScript(t, sim.HostConfig{TCP: withLMDR}, sim.Segment{LMDR: option(7)})
	for _, step := range []struct {
		what  string
		seg   sim.Segment
		moves int
	}{
		{"a move", sim.Segment{Ack: 1, LMDR: option(6)}, 1},
		{"its repeat", sim.Segment{Ack: 1, LMDR: option(6)}, 1},
		{"a second move", sim.Segment{Ack: 1, LMDR: option(5)}, 2},
		{"the first, delayed", sim.Segment{Ack: 1, LMDR: option(6)}, 2},
		{"one outside the window", sim.Segment{Seq: 1 << 30, Ack: 1, LMDR: option(4)}, 2},
		{"one that acknowledges unsent data", sim.Segment{Ack: 5000, LMDR: option(4)}, 2},
		{"a third move, reserved bits set", sim.Segment{Ack: 1, Unknown: []byte{sim.KindLMDR, 3, 0xc0 | 4<<3 | 7}}, 3},
	} {
		s.ack(step.seg, s.Latest)
		s.Run(time.Second)
		equal(t, "moves after "+step.what, s.conn.Info().LMDR.RemoteMoves, step.moves)
	}
}

func experiment(kind uint8, id uint16) stack.TCP {
	return stack.TCP{LMDR: stack.LMDR{Enabled: true, Kind: kind, ExperimentID: id}}
}

func TestLMDRWorksUnderAnExperimentalKind(t *testing.T) {
	const id = 0x4c4d
	for _, kind := range []uint8{253, 254} {
		everyEnd(t, func(t *testing.T, s setup) {
			p := s.connect(t, roomy(10*emulator.Mbit), experiment(kind, id), experiment(kind, id))
			p.local.Send(100_000)
			p.Run(roundTrip)
			p.local.host.Moved()
			p.expectDelivery(p.local, p.peer, time.Second)
			p.expectMoves(1, 0)
			equal(t, "the new counter", *p.sent(0).WithLMDR()[1].LMDR, sim.LMDR{Count: 6, Echo: 7, Experiment: kind, ID: id})
			equal(t, "the echo", *p.answers(0).WithLMDR()[1].LMDR, sim.LMDR{Count: 7, Echo: 6, Experiment: kind, ID: id})
			none(t, "packets beyond the MTU", p.Trace.Where(func(s sim.Segment) bool { return s.Size > 1500 }))
		})
	}
}

func TestLMDRNeedsTheSameKindAndExperimentID(t *testing.T) {
	for name, peer := range map[string]stack.TCP{"another ID": experiment(253, 2), "another kind": experiment(254, 1), "kind 25": withLMDR} {
		t.Run(name, func(t *testing.T) {
			p := setup{}.connect(t, roomy(0), experiment(253, 1), peer)
			p.local.host.Moved()
			p.Run(time.Minute)
			none(t, "options after the SYN", p.Trace[1:].WithLMDR())
			equal(t, "the peer's LMDR", p.peer.Info().LMDR, stack.LMDRInfo{})
		})
	}
}

func TestLMDROptionIsIgnoredUnlessNegotiated(t *testing.T) {
	s := newScript(t, sim.HostConfig{TCP: withLMDR}, sim.Segment{})
	s.ack(sim.Segment{Ack: 1, Len: 1, LMDR: &sim.LMDR{Count: 6, Echo: 7}}, s.Latest)
	none(t, "options", s.Replies(time.Second).WithLMDR())
	equal(t, "LMDR", s.conn.Info().LMDR, stack.LMDRInfo{})
	equal(t, "bytes read", s.conn.Received(), 1)
}

// A counter from five moves ago reads as three moves ahead. The timestamp tells.
func TestLMDROptionDelayedPastTheCountersRangeIsNoMove(t *testing.T) {
	s := newScript(t, sim.HostConfig{TCP: withLMDR}, sim.Segment{Timestamps: stamped.Timestamps, LMDR: &sim.LMDR{Count: 7, Echo: 7}})
	for count := range uint8(7) {
		s.Run(time.Second)
		s.ack(sim.Segment{Ack: 1, LMDR: &sim.LMDR{Count: 6 - count, Echo: 7}}, s.Latest)
		for _, delayed := range s.Trace.From(sim.Client)[2:] {
			s.Send(delayed)
		}
		equal(t, "moves", s.conn.Info().LMDR.RemoteMoves, int(count)+1)
	}
}

func TestLMDRInitiatorKeepsOnUntilItsNewestCounterIsEchoed(t *testing.T) {
	s := newScript(t, sim.HostConfig{TCP: withLMDR}, sim.Segment{LMDR: &sim.LMDR{Count: 7, Echo: 7}})
	s.Server.Moved()
	s.Server.Moved()
	s.ack(sim.Segment{Seq: 1, Len: 1, Ack: 1, LMDR: &sim.LMDR{Count: 7, Echo: 6}}, s.Latest)
	counts(t, sim.Trace{s.Latest}, 5, 7)
	s.Replies(0)
	s.ack(sim.Segment{Seq: 2, Len: 1, Ack: 1, LMDR: &sim.LMDR{Count: 7, Echo: 5}}, s.Latest)
	none(t, "options after the echo", s.Replies(time.Hour).WithLMDR())
}

func TestEightMovesInOneOutageResetABusyPeer(t *testing.T) {
	p := setup{}.bulk(t, access(2*emulator.Mbit), withLMDR, withLMDR)
	p.Path.Outage(longGap)
	for range 8 {
		p.Run(longGap / 8)
		p.peer.host.Moved()
	}
	at := p.Now()
	p.RunUntil(roundTrip, func() bool { return p.local.Info().LMDR.RemoteMoves > 0 })
	expectFresh(t, p.local.Info())
	p.expectDelivery(p.local, p.peer, 3*time.Second)
	p.Run(time.Minute)
	between(t, "moves seen", p.local.Info().LMDR.RemoteMoves, 1, 2)
	none(t, "options long after", p.Trace.Since(at+2*time.Second).WithLMDR())
}

// The third SYN-ACK goes bare, in case the path dislikes the option. If that is
// the one to arrive, the client has negotiated nothing and will never echo.
func TestLMDRGoesQuietWhenOnlyOneEndBelievesInIt(t *testing.T) {
	p := setup{passive: true}.build(t, setup{}.config(roomy(0), withLMDR, withLMDR))
	p.DropNext(2, func(s sim.Segment) bool { return s.Flags == sim.SYN|sim.ACK })
	p.connect()
	p.local.host.Moved()
	p.Run(24 * time.Hour)
	none(t, "segments long after", p.Trace.Since(time.Hour))
}
