package tcptest

import (
	"math"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// safeAndBasic runs a forgery, which must pay in basic mode and not in safe mode.
func safeAndBasic(t *testing.T, forge func(t *testing.T, host sim.HostConfig) *script) {
	t.Helper()
	for mode, gains := range map[stack.EifelMode]bool{stack.EifelRespond: true, stack.EifelSafe: false} {
		t.Run(mode.String(), func(t *testing.T) {
			host := withEifel(mode)
			host.CC = "cubic" // whose ssthresh shows the response
			info := forge(t, host).conn.Info()
			equal(t, "the loss went unpunished", info.Ssthresh == math.MaxInt32, gains)
			if !gains {
				equal(t, "Eifel", info.Eifel, stack.EifelInfo{})
			}
		})
	}
}

// The window's second segment is really lost, so the receiver never saw its timestamp.
func TestForgingReceiverGainsNothingInSafeMode(t *testing.T) {
	echo := func(pick func(*script, sim.Trace) sim.Segment) func(*script, sim.Trace, sim.Segment) {
		return func(s *script, window sim.Trace, _ sim.Segment) {
			s.ack(sim.Segment{Ack: span(window).End}, pick(s, window))
		}
	}
	for forgery, forge := range map[string]func(s *script, window sim.Trace, resent sim.Segment){
		"an old echo":           echo(func(s *script, _ sim.Trace) sim.Segment { return s.Trace.From(sim.Server)[0] }),
		"the left neighbour's":  echo(func(_ *script, window sim.Trace) sim.Segment { return window[0] }),
		"the right neighbour's": echo(func(_ *script, window sim.Trace) sim.Segment { return window[2] }),
		"a DSACK": func(s *script, window sim.Trace, resent sim.Segment) {
			all := s.sentSoFar()
			s.ack(sim.Segment{Ack: all}, resent)
			s.ack(sim.Segment{Ack: all, SACK: []sim.Block{span(window[1:2])}}, resent)
		},
	} {
		for recovery, lose := range map[string]func(*script, sim.Trace) sim.Segment{
			"timeout":         func(s *script, _ sim.Trace) sim.Segment { return s.awaitTimeout() },
			"fast retransmit": func(s *script, window sim.Trace) sim.Segment { return s.provokeFastRetransmit(window, 1) },
		} {
			t.Run(forgery+"/"+recovery, func(t *testing.T) {
				safeAndBasic(t, func(t *testing.T, host sim.HostConfig) *script {
					s, window := fillWindow(t, host, stampedWithSACK)
					s.ack(sim.Segment{Ack: window[0].End()}, window[0])
					resent := lose(s, window)
					s.Run(10 * ms)
					forge(s, window, resent)
					return s
				})
			})
		}
	}
}

// One guess is all that a receiver has: the ACKs after the first are not heard.
func TestForgerCannotTryEveryTimestampInSafeMode(t *testing.T) {
	safeAndBasic(t, func(t *testing.T, host sim.HostConfig) *script {
		s, window := fillWindow(t, host, stamped)
		s.awaitTimeout()
		s.ack(sim.Segment{Ack: 2}, window[1])
		s.ack(sim.Segment{Ack: window[0].End()}, window[0])
		return s
	})
}

// A receiver can draw a pure ACK at any time, by sending a byte.
func TestPureAckDoesNotBetrayALostTimestampInSafeMode(t *testing.T) {
	safeAndBasic(t, func(t *testing.T, host sim.HostConfig) *script {
		s := newScript(t, host, stamped)
		s.conn.Send(1000)
		s.ack(sim.Segment{Len: 1, Ack: 1}, s.Trace.From(sim.Server)[0])
		seen := s.Latest
		equal(t, "data on the answer", seen.Len, 0)
		s.conn.Send(1000)
		lost := s.awaitTimeout()
		s.ack(sim.Segment{Seq: 2, Ack: lost.End()}, seen)
		return s
	})
}

// A tail probe that repairs a loss costs a reduction (RFC 8985, 7.4).
func TestForgedEchoDoesNotExcuseATailLossInSafeMode(t *testing.T) {
	safeAndBasic(t, func(t *testing.T, host sim.HostConfig) *script {
		s := newScript(t, host, stampedWithSACK)
		s.conn.Send(3000)
		flight := s.Replies(2*roundTrip + 10*ms).Data()
		if len(flight) != 4 || !flight[3].Resent || s.conn.Info().Timeouts > 0 {
			t.Fatalf("want three segments and a probe, got%v", flight)
		}
		s.ack(sim.Segment{Ack: flight[2].End()}, flight[1])
		s.conn.Send(1000)
		next := s.Replies(roundTrip).Data()[0]
		s.ack(sim.Segment{Ack: next.End()}, next)
		return s
	})
}

// RFC 3522, 3.4 warns of the guess halfway between a lost segment's neighbours.
func TestSafeModesTimestampsRiseAndAreHardToGuess(t *testing.T) {
	for mode, want := range map[stack.EifelMode][2]float64{stack.EifelRespond: {0.5, 1}, stack.EifelSafe: {0, 0.1}} {
		p := setup{}.bulk(t, roomy(10*emulator.Mbit), stack.TCP{Eifel: mode}, stack.TCP{})
		data, hits := p.sent(0).Data(), 0
		for i := range data[2:] {
			left, lost, right := data[i].Timestamps.Value, data[i+1].Timestamps.Value, data[i+2].Timestamps.Value
			if int32(lost-left) < 0 {
				t.Fatalf("the timestamps go back:%v", data[i:i+2])
			}
			if lost == left+(right-left)/2 {
				hits++
			}
		}
		between(t, "the share of right guesses in mode "+mode.String(), float64(hits)/float64(len(data)), want[0], want[1])
		between(t, "the round trip", p.local.Info().RTT, roundTrip, 3*roundTrip)
	}
}
