package tcptest

import (
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// fillWindow returns a scripted connection that has sent its initial window of
// an endless stream, and that window.
func fillWindow(t *testing.T, host sim.HostConfig, syn sim.Segment) (*script, sim.Trace) {
	t.Helper()
	s := newScript(t, host, syn)
	s.conn.Send(sim.Endless)
	window := s.Replies(roundTrip).Data()
	if len(window) != initialWindow {
		t.Fatalf("the initial window has %d segments", len(window))
	}
	return s, window
}

func withEifel(mode stack.EifelMode) sim.HostConfig {
	return sim.HostConfig{TCP: stack.TCP{Eifel: mode}}
}

var stamped = sim.Segment{Timestamps: &sim.Timestamps{Value: 1}}

func TestEifelJudgesByTheEchoOnTheFirstAcceptableAck(t *testing.T) {
	// A receiver that lost the original can only guess at its timestamp.
	guess := func(original, _ sim.Segment) sim.Segment {
		return sim.Segment{Timestamps: &sim.Timestamps{Value: original.Timestamps.Value + 1}}
	}
	original := func(original, _ sim.Segment) sim.Segment { return original }
	resend := func(_, resend sim.Segment) sim.Segment { return resend }
	for name, c := range map[string]struct {
		mode     stack.EifelMode
		echo     func(original, resend sim.Segment) sim.Segment
		spurious int
	}{
		"basic, the original's": {stack.EifelRespond, original, 1},
		"basic, the resend's":   {stack.EifelRespond, resend, 0},
		"basic, a guess":        {stack.EifelRespond, guess, 1},
		"safe, the original's":  {stack.EifelSafe, original, 1},
		"safe, the resend's":    {stack.EifelSafe, resend, 0},
		"safe, a guess":         {stack.EifelSafe, guess, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s, window := fillWindow(t, withEifel(c.mode), stamped)
			resent := s.awaitTimeout()
			s.Run(10 * ms)
			s.ack(sim.Segment{Ack: window[0].End()}, c.echo(window[0], resent))
			next := s.Replies(roundTrip).Data()
			equal(t, "goes on with resends", len(next.Resent()) > 0, c.spurious == 0)

			s.ack(sim.Segment{Ack: window[1].End()}, window[1])
			equal(t, "Eifel", s.conn.Info().Eifel,
				stack.EifelInfo{SpuriousTimeouts: c.spurious, SpuriousRecovery: c.spurious, Undos: c.spurious})
		})
	}
}

func TestEifelReportsDupacksPlusOne(t *testing.T) {
	s, window := fillWindow(t, withEifel(stack.EifelRespond), stamped)
	for range 3 {
		s.ack(sim.Segment{Ack: 1}, window[0])
	}
	if resent := s.Replies(10 * ms).Resent(); len(resent) != 1 || resent[0].Seq != 1 {
		t.Fatalf("three duplicate ACKs drew%v", resent)
	}
	s.ack(sim.Segment{Ack: window[3].End()}, window[0])
	equal(t, "Eifel", s.conn.Info().Eifel, stack.EifelInfo{SpuriousFastRetransmits: 1, SpuriousRecovery: 4, Undos: 1})
}

// RFC 3522, 3.3: the old echo is on the answer to the resend, not on a late ACK.
func TestLossOfAllAcksIsNotSpurious(t *testing.T) {
	s, window := fillWindow(t, withEifel(stack.EifelRespond), stamped)
	s.awaitTimeout()
	data := s.Trace.From(sim.Server).Data().Where(func(s sim.Segment) bool { return !s.Resent })
	s.ack(sim.Segment{Ack: data[len(data)-1].End()}, window[initialWindow-1])
	equal(t, "Eifel", s.conn.Info().Eifel, stack.EifelInfo{})
}

// RFC 4015, step 9: cwnd = FlightSize + min(bytes_acked, IW), ssthresh = pipe_prev.
func TestEifelResponseRestoresTheWindowWithoutABurst(t *testing.T) {
	for _, cc := range []string{"cubic", "reno"} {
		s, window := fillWindow(t, sim.HostConfig{CC: cc}, stamped)
		before := s.conn.Info()
		s.awaitTimeout()
		s.awaitTimeout() // The second must not overwrite what the first one kept.
		s.ack(sim.Segment{Ack: window[2].End()}, window[0])
		after := s.conn.Info()
		equal(t, "cwnd", after.Cwnd, initialWindow-3+3)
		equal(t, "ssthresh", after.Ssthresh, before.Ssthresh)
		next := s.Replies(roundTrip).Data()
		equal(t, "new segments", len(next), 3)
		none(t, "resends", next.Resent())
	}
}

// RFC 4015, step 11: SRTT = max(SRTT_prev, sample), RTTVAR = max(RTTVAR_prev, sample/2).
func TestEifelResponseAdaptsTheTimer(t *testing.T) {
	for _, sample := range []time.Duration{60 * ms, 180 * ms} {
		s, window := fillWindow(t, withEifel(stack.EifelRespond), stamped)
		before := s.conn.Info()
		s.awaitTimeout()
		s.ack(sim.Segment{Ack: window[0].End()}, window[0])
		s.ack(sim.Segment{Ack: window[initialWindow-1].End()}, window[1])
		fresh := s.Replies(50 * ms).Data()[0]
		s.RunTo(fresh.At + sample)
		s.ack(sim.Segment{Ack: fresh.End()}, fresh)

		after := s.conn.Info()
		rtt, rttvar := max(before.RTT, sample), max(before.RTTVar, sample/2)
		between(t, "SRTT", after.RTT, rtt, rtt+2*ms)
		between(t, "RTTVAR", after.RTTVar, rttvar, rttvar+ms)
		between(t, "RTO", after.RTO, rtt+4*rttvar, rtt+max(4*rttvar, 200*ms)+10*ms)
	}
}

func TestEifelStaysOutOfTheWayWithoutTimestamps(t *testing.T) {
	s, window := fillWindow(t, sim.HostConfig{TCP: stack.TCP{Eifel: stack.EifelSafe}, CC: "cubic"}, sim.Segment{})
	s.awaitTimeout()
	s.ack(sim.Segment{Ack: window[0].End()}, window[0])
	equal(t, "Eifel", s.conn.Info().Eifel, stack.EifelInfo{})
	equal(t, "resends in slow start", len(s.Replies(roundTrip).Resent()), 2)
}
