package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// undoneTimeout is the record of one spurious timeout.
var undoneTimeout = stack.EifelInfo{SpuriousTimeouts: 1, SpuriousRecovery: spurTO, Undos: 1}

// The ACK of the original comes first, but is not acceptable (RFC 3522, step 3).
func TestEifelWaitsForAnAcceptableAck(t *testing.T) {
	for name, ack := range map[string]uint32{"duplicate": 1, "old": 0, "of unsent data": 1 << 20} {
		t.Run(name, func(t *testing.T) {
			s, window := fillWindow(t, sim.HostConfig{}, stamped)
			s.awaitTimeout()
			s.ack(sim.Segment{Ack: ack}, window[0])
			equal(t, "Eifel before the acceptable ACK", s.conn.Info().Eifel, stack.EifelInfo{})
			s.ack(sim.Segment{Ack: window[0].End()}, window[0])
			equal(t, "Eifel after it", s.conn.Info().Eifel, undoneTimeout)
		})
	}
}

// The first resend arrived. Its timestamp is older than the second's, which
// would look spurious had the second timeout restarted the algorithm.
func TestSecondTimeoutDoesNotRestartEifel(t *testing.T) {
	for name, first := range map[string]func(*script, sim.Trace) sim.Segment{
		"after a timeout":         func(s *script, _ sim.Trace) sim.Segment { return s.awaitTimeout() },
		"after a fast retransmit": func(s *script, window sim.Trace) sim.Segment { return s.provokeFastRetransmit(window, 0) },
	} {
		t.Run(name, func(t *testing.T) {
			s, window := fillWindow(t, sim.HostConfig{}, stampedWithSACK)
			resent := first(s, window)
			s.awaitTimeout()
			s.ack(sim.Segment{Ack: window[0].End()}, resent)
			equal(t, "Eifel", s.conn.Info().Eifel, stack.EifelInfo{})
		})
	}
}

func TestResendOfALaterSegmentDoesNotRestartEifel(t *testing.T) {
	s, window := fillWindow(t, sim.HostConfig{}, stampedWithSACK)
	held := []sim.Block{span(window[5:]), span(window[1:4])}
	s.ack(sim.Segment{Ack: 1, SACK: held[1:]}, window[0])
	s.Run(5 * ms)
	s.ack(sim.Segment{Ack: 1, SACK: held}, window[0])
	resent := s.Replies(roundTrip).Resent()
	if len(resent) != 2 || resent[0].At == resent[1].At {
		t.Fatalf("want two resends at different times, got%v", resent)
	}
	s.ack(sim.Segment{Ack: window[3].End(), SACK: held[:1]}, resent[0])
	equal(t, "Eifel", s.conn.Info().Eifel, stack.EifelInfo{})
}

func TestNeededRecoveryClearsTheVerdict(t *testing.T) {
	s, window := fillWindow(t, sim.HostConfig{}, stamped)
	s.awaitTimeout()
	s.ack(sim.Segment{Ack: window[0].End()}, window[0])
	equal(t, "the first verdict", s.conn.Info().Eifel, undoneTimeout)
	resent := s.awaitTimeout()
	s.ack(sim.Segment{Ack: resent.End()}, resent)
	equal(t, "the second", s.conn.Info().Eifel, stack.EifelInfo{SpuriousTimeouts: 1, Undos: 1})
}

func TestOutageOfTheAckPathAloneIsNotSpurious(t *testing.T) {
	for name, peer := range map[string]sim.HostConfig{"our receiver": {}, "no SACK": {NoSACK: true}, "stock receiver": {Stock: true}} {
		t.Run(name, func(t *testing.T) {
			c := withCUBIC.config(roomy(5*emulator.Mbit), stack.TCP{}, stack.TCP{})
			c.Server = peer
			p := setup{}.build(t, c).connect()
			p.local.Send(sim.Endless)
			p.Run(time.Second)
			before := p.local.Info()
			p.Link(p.peer.side).Outage(time.Second)
			p.Run(3 * time.Second)
			after := p.local.Info()
			between(t, "timeouts", int(after.Timeouts), 1, 3)
			equal(t, "Eifel", after.Eifel, stack.EifelInfo{})
			between(t, "ssthresh", after.Ssthresh, 2, before.Cwnd)
			p.expectDelivery(p.local, p.peer, 5*time.Second)
		})
	}
}

// Without SACK, copies of one segment or of one ACK look like a loss (RFC 3522, 2).
func TestFastRetransmitCausedByDuplicationIsUndone(t *testing.T) {
	for _, mode := range []stack.EifelMode{stack.EifelRespond, stack.EifelSafe} {
		t.Run(mode.String(), func(t *testing.T) {
			s, window := fillWindow(t, withEifel(mode), stamped)
			before := s.conn.Info()
			for range 1 + 3 {
				s.ack(sim.Segment{Ack: window[0].End()}, window[0])
			}
			equal(t, "resends", len(s.Replies(10*ms).Resent()), 1)
			s.ack(sim.Segment{Ack: window[1].End()}, window[1])
			equal(t, "Eifel", s.conn.Info().Eifel, stack.EifelInfo{SpuriousFastRetransmits: 1, SpuriousRecovery: 4, Undos: 1})
			equal(t, "ssthresh", s.conn.Info().Ssthresh, before.Ssthresh)
		})
	}
}

func TestDuplicationAndReorderingLeaveNoReductionBehind(t *testing.T) {
	for name, disturb := range map[string]func(*emulator.Params){
		"duplication": func(p *emulator.Params) { p.Duplicate = 0.3 },
		"reordering":  func(p *emulator.Params) { p.Reorder, p.ReorderDelay = 0.005, 30*ms },
	} {
		for _, noSACK := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/no SACK ", noSACK), func(t *testing.T) {
				path := roomy(10 * emulator.Mbit)
				disturb(&path.Up)
				disturb(&path.Down)
				c := setup{}.config(path, stack.TCP{}, stack.TCP{})
				c.Server.NoSACK = noSACK
				p := setup{}.build(t, c).connect()
				p.local.Send(sim.Endless)
				p.Run(4 * time.Second)
				p.expectDelivery(p.local, p.peer, 2*time.Second)
				p.Run(time.Second)
				stats := p.local.host.Stack.Stats().TCP
				equal(t, "undos, of all recoveries", p.local.Info().Eifel.Undos, int(stats.FastRetransmit.Value()+stats.Timeouts.Value()))
			})
		}
	}
}

func TestWithoutTimestampsOnlyFRTOAndDSACKUndo(t *testing.T) {
	for mode, undos := range map[stack.EifelMode]int{stack.EifelRespond: 1, stack.EifelSafe: 0, stack.EifelDetect: 0, stack.EifelOff: 0} {
		t.Run("F-RTO/"+mode.String(), func(t *testing.T) {
			s, window := fillWindow(t, withEifel(mode), sim.Segment{})
			s.awaitTimeout()
			for _, original := range window[:2] {
				s.ack(sim.Segment{Ack: original.End()}, original)
			}
			equal(t, "Eifel", s.conn.Info().Eifel, stack.EifelInfo{Undos: undos})
		})
		t.Run("DSACK/"+mode.String(), func(t *testing.T) {
			s, window := fillWindow(t, withEifel(mode), sim.Segment{SACKPermitted: true})
			resent := s.provokeFastRetransmit(window, 0)
			s.ack(sim.Segment{Ack: span(window).End}, resent)
			s.ack(sim.Segment{Ack: span(window).End, SACK: []sim.Block{span(window[:1])}}, resent)
			equal(t, "Eifel", s.conn.Info().Eifel, stack.EifelInfo{Undos: undos})
		})
	}
}

var stampedWithSACK = sim.Segment{Timestamps: stamped.Timestamps, SACKPermitted: true}

// span returns the bytes of consecutive segments.
func span(segments sim.Trace) sim.Block {
	return sim.Block{Start: segments[0].Seq, End: segments[len(segments)-1].End()}
}

// provokeFastRetransmit reports all of a window but one segment, and returns its resend.
func (s *script) provokeFastRetransmit(window sim.Trace, missing int) sim.Segment {
	s.t.Helper()
	s.ack(sim.Segment{Ack: window[missing].Seq, SACK: []sim.Block{span(window[missing+1:])}}, window[max(missing-1, 0)])
	resent := s.Replies(roundTrip).Resent()
	if len(resent) != 1 || resent[0].Seq != window[missing].Seq {
		s.t.Fatalf("the SACK drew%v", resent)
	}
	return resent[0]
}

// sentSoFar returns the sequence number that acknowledges everything.
func (s *script) sentSoFar() uint32 {
	return span(s.Trace.From(sim.Server).Data().Where(func(seg sim.Segment) bool { return !seg.Resent })).End
}
