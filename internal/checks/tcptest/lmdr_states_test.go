package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

// longGap is an outage after which every timer is backed off for seconds more.
const longGap = 20 * time.Second

// eachMover runs a test for a move of the end under test, and for one of its peer.
func eachMover(t *testing.T, test func(t *testing.T, pick func(*pair) (mover, other end))) {
	t.Helper()
	t.Run("it moves", func(t *testing.T) { test(t, func(p *pair) (end, end) { return p.local, p.peer }) })
	t.Run("its peer moves", func(t *testing.T) { test(t, func(p *pair) (end, end) { return p.peer, p.local }) })
}

func TestMoveDuringTheHandshakeResumesItAtOnce(t *testing.T) {
	for name, c := range map[string]struct {
		// cutAt is when the path breaks.
		cutAt time.Duration
		mover sim.Side
		// announced counts the moves that the option tells of.
		announced int
	}{
		"client in SYN-SENT, SYN lost":         {roundTrip / 4, sim.Client, 0},
		"client in SYN-SENT, SYN-ACK lost":     {3 * roundTrip / 4, sim.Client, 0},
		"server in SYN-RECEIVED, SYN-ACK lost": {3 * roundTrip / 4, sim.Server, 0},
		"server in SYN-RECEIVED, ACK lost":     {5 * roundTrip / 4, sim.Server, 0},
		"client established, ACK lost":         {5 * roundTrip / 4, sim.Client, 1},
	} {
		for _, forwarder := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/forwarder ", forwarder), func(t *testing.T) {
				p := setup{}.build(t, setup{}.config(roomy(0), withLMDR, withLMDR))
				var l *sim.Listener
				if forwarder {
					l = p.Server.Forward(sim.Port)
				} else {
					l = must(p.Server.Listen(sim.Port))
				}
				p.local.Conn = must(p.Client.Dial(sim.Port))
				p.Run(c.cutAt)
				p.handOver(roomy(0), longGap, emulator.Drop)
				map[sim.Side]*sim.Host{sim.Client: p.Client, sim.Server: p.Server}[c.mover].Moved()
				p.Run(2 * roundTrip)
				if len(l.Accepted) != 1 {
					t.Fatal("no connection two round trips after the move")
				}
				p.peer.Conn = l.Accepted[0]
				p.expectMoves(c.announced, 0)
				for _, e := range []end{p.local, p.peer} {
					between(t, "the round trip", e.Info().RTT, 0, roundTrip)
				}

				p.peer.host.Moved()
				p.local.Send(5000)
				p.expectDelivery(p.local, p.peer, 2*roundTrip)
				p.expectMoves(c.announced, 1)
			})
		}
	}
}

func TestMoveDuringRecoveryStartsAfresh(t *testing.T) {
	for name, enter := range map[string]func(*pair){
		"fast recovery": func(p *pair) {
			p.DropNext(3, p.isLocalData)
			at := p.Now()
			p.RunUntil(time.Second, func() bool { return len(p.Trace[len(p.Trace)-1:].Since(at).Resent()) > 0 })
		},
		"timeout recovery": func(p *pair) {
			p.Path.Outage(time.Second)
			received := p.peer.Received()
			p.RunUntil(5*time.Second, func() bool { return p.peer.Received() > received+5000 })
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachMover(t, func(t *testing.T, pick func(*pair) (end, end)) {
				p := withCUBIC.bulk(t, roomy(5*emulator.Mbit), withLMDR, withLMDR)
				enter(p)
				before := p.local.Info()
				between(t, "ssthresh in recovery", before.Ssthresh, 2, 1000)
				p.handOver(roomy(20*emulator.Mbit), 0, emulator.Drop)
				mover, _ := pick(p)
				mover.host.Moved()
				p.RunUntil(roundTrip, func() bool { return p.local.Info().LMDR != before.LMDR })
				expectFresh(t, p.local.Info())
				p.expectDelivery(p.local, p.peer, time.Second)
				after := p.local.Info()
				equal(t, "timeouts", after.Timeouts, before.Timeouts)
				equal(t, "undos", after.Eifel.Undos, 0)
				between(t, "ssthresh on the new path", after.Ssthresh, 1000, 1<<31-1)
			})
		})
	}
}

func TestMoveDuringAZeroWindow(t *testing.T) {
	for name, opens := range map[string]bool{"it stays shut": false, "its opening is lost": true} {
		t.Run(name, func(t *testing.T) {
			eachMover(t, func(t *testing.T, pick func(*pair) (end, end)) {
				p := setup{}.connect(t, roomy(0), withLMDR, withLMDR)
				p.peer.PauseReading()
				p.local.Send(sim.Endless)
				p.Run(time.Minute)
				equal(t, "the window", p.answers(0)[len(p.answers(0))-1].Window, 0)
				p.Path.Outage(longGap)
				if opens {
					p.peer.ResumeReading()
				}
				p.Run(longGap)
				at := p.Now()
				mover, other := pick(p)
				mover.host.Moved()
				p.Run(roundTrip + ms)
				equal(t, "moves seen", other.Info().LMDR.RemoteMoves, 1)
				equal(t, "data flows", len(p.sent(at).Data()) >= initialWindow, opens)

				p.Run(roundTrip)
				p.local.StopSending()
				p.Run(time.Minute)
				// A probe is out of the window, so it cannot tell the responder to
				// stop echoing. The echo must cost no segment of its own.
				late := p.Trace.Since(at + 5*time.Second)
				none(t, "the mover's options long after", late.From(mover.side).WithLMDR())
				between(t, "answers to probes", len(late.From(p.peer.side)), 0, len(late.From(p.local.side)))
				p.peer.ResumeReading()
				p.expectDelivery(p.local, p.peer, 2*time.Second)
				equal(t, "an option on the last segment", p.Trace[len(p.Trace)-1].LMDR != nil, false)
			})
		})
	}
}

func TestMoveInEachClosingState(t *testing.T) {
	shut := func(p *pair, e end, wait time.Duration) {
		e.CloseWrite()
		p.Run(wait)
	}
	for state, reach := range map[tcp.EndpointState]func(*pair){
		tcp.StateFinWait1:  func(p *pair) { shut(p, p.local, 0) },
		tcp.StateFinWait2:  func(p *pair) { shut(p, p.local, time.Second) },
		tcp.StateCloseWait: func(p *pair) { shut(p, p.peer, time.Second) },
		tcp.StateLastAck:   func(p *pair) { shut(p, p.peer, time.Second); shut(p, p.local, 0) },
		tcp.StateClosing:   func(p *pair) { shut(p, p.peer, 0); shut(p, p.local, 3*roundTrip/4) },
	} {
		t.Run(state.String(), func(t *testing.T) {
			eachMover(t, func(t *testing.T, pick func(*pair) (end, end)) {
				p := setup{}.connect(t, roomy(0), withLMDR, withLMDR)
				p.local.Send(3000)
				p.peer.Send(3000)
				p.Run(time.Second)
				reach(p)
				p.handOver(roomy(0), longGap, emulator.Drop)
				equal(t, "the state", p.local.State(), state)
				mover, other := pick(p)
				mover.host.Moved()
				p.Run(3 * roundTrip)
				if state != tcp.StateClosing { // there, the resent FIN ends the connection first
					equal(t, "moves seen", other.Info().LMDR.RemoteMoves, 1)
				}
				for _, e := range []end{p.local, p.peer} {
					if s := e.State(); s == tcp.StateFinWait1 || s == tcp.StateClosing || s == tcp.StateLastAck {
						t.Errorf("the %v's FIN is not acknowledged: %v", e.side, s)
					}
				}
				p.expectCleanClose()
			})
		})
	}
}

// The last ACK is lost. The end in TIME-WAIT has nothing to reset or to announce.
func TestMoveInTimeWait(t *testing.T) {
	eachMover(t, func(t *testing.T, pick func(*pair) (end, end)) {
		p := setup{}.connect(t, roomy(0), withLMDR, withLMDR)
		p.local.CloseWrite()
		p.Run(time.Second)
		p.peer.CloseWrite()
		p.Run(3 * roundTrip / 4)
		p.handOver(roomy(0), longGap, emulator.Drop)
		equal(t, "the state", p.local.State(), tcp.StateTimeWait)
		at := p.Now()
		mover, _ := pick(p)
		mover.host.Moved()
		p.Run(3 * roundTrip)
		equal(t, "the peer has closed", p.peer.State() == tcp.StateClose, mover == p.peer)
		p.expectCleanClose()
		none(t, "options from TIME-WAIT", p.sent(at).WithLMDR())
	})
}

// expectCleanClose closes what is still open, and checks that both ends fall silent.
func (p *pair) expectCleanClose() {
	p.t.Helper()
	at := p.Now()
	p.local.CloseWrite()
	p.peer.CloseWrite()
	p.Run(time.Hour)
	for _, e := range []end{p.local, p.peer} {
		if !e.EOF() || !e.Intact() || e.Err() != nil || e.State() != tcp.StateClose {
			p.t.Errorf("the %v: %v, EOF %t, intact %t, error %v", e.side, e.State(), e.EOF(), e.Intact(), e.Err())
		}
	}
	none(p.t, "resets", p.Trace.Where(func(s sim.Segment) bool { return s.Flags.Contains(sim.RST) }))
	none(p.t, "segments long after", p.Trace.Since(at+time.Minute))
}

func TestLinkUpOfTheReceiverResumesTheSenderAndResetsNothing(t *testing.T) {
	p := setup{}.bulk(t, access(2*emulator.Mbit), withLMDR, withLMDR)
	fullSize := p.local.Info().MSS
	p.Link(p.local.side).Outage(longGap)
	p.Run(longGap)
	before, at := p.local.Info(), p.Now()
	p.peer.host.LinkUp()
	p.Run(roundTrip - ms)
	after := p.local.Info()
	equal(t, "bytes resent", bytesIn(p.sent(at).Resent()), fullSize)
	equal(t, "cwnd and ssthresh", [2]int{after.Cwnd, after.Ssthresh}, [2]int{before.Cwnd, before.Ssthresh})
	equal(t, "the round trip", after.RTT, before.RTT)
	p.expectMoves(0, 0)
}

// The evidence against a recovery on the old path arrives after the move.
func TestNoEvidenceUndoesARecoveryOfTheOldPath(t *testing.T) {
	for name, c := range map[string]struct {
		syn      sim.Segment
		evidence func(window sim.Trace) sim.Trace
	}{
		"echo":  {stampedWithSACK, func(w sim.Trace) sim.Trace { return sim.Trace{{Ack: w[0].End()}} }},
		"F-RTO": {sim.Segment{}, func(w sim.Trace) sim.Trace { return sim.Trace{{Ack: w[0].End()}, {Ack: w[1].End()}} }},
		"DSACK": {sim.Segment{SACKPermitted: true}, func(w sim.Trace) sim.Trace {
			return sim.Trace{{Ack: w[initialWindow].End()}, {Ack: w[initialWindow].End(), SACK: []sim.Block{span(w[:1])}}}
		}},
	} {
		for _, mover := range []string{"nobody", "sender", "receiver"} {
			t.Run(name+"/"+mover+" moves", func(t *testing.T) {
				c.syn.LMDR = &sim.LMDR{Count: 7, Echo: 7}
				s, _ := fillWindow(t, sim.HostConfig{TCP: withLMDR}, c.syn)
				s.awaitTimeout()
				sent, want := s.Trace.From(sim.Server).Data(), 0
				switch mover {
				case "sender":
					s.Server.Moved()
				case "receiver":
					s.ack(sim.Segment{Ack: 1, LMDR: &sim.LMDR{Count: 6, Echo: 7}}, sent[0])
				default:
					want = 1
				}
				for _, ack := range c.evidence(sent) {
					s.ack(ack, sent[0])
				}
				equal(t, "undos", s.conn.Info().Eifel.Undos, want)
				if want == 0 {
					expectFresh(t, s.conn.Info())
				}
			})
		}
	}
}
