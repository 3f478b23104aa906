package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func resets(segments sim.Trace) int {
	return len(segments.Where(func(s sim.Segment) bool { return s.Flags.Contains(sim.RST) }))
}

// windowProbes picks the probes of a script's connection that has had nothing acknowledged.
func windowProbes(segments sim.Trace) sim.Trace {
	return segments.Where(func(s sim.Segment) bool { return s.Seq == 0 })
}

// offer sends a window, and acknowledges nothing.
func (s *script) offer(window uint16) {
	s.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1, Window: window})
}

func TestOnlyAFailedKeepAliveEndsWithAReset(t *testing.T) {
	for name, settings := range map[string]stack.TCP{"count": {}, "timeout": {UserTimeout: time.Minute}} {
		for unacknowledged, want := range map[int64]int{0: 1, 100: 0} {
			t.Run(fmt.Sprint(name, "/", unacknowledged, " bytes"), func(t *testing.T) {
				s := newScript(t, sim.HostConfig{TCP: settings}, sim.Segment{})
				check(s.conn.KeepAlive(10*time.Second, 10*time.Second, 3))
				s.conn.Send(unacknowledged)
				equal(t, "resets", resets(s.Replies(time.Hour)), want)
				equal(t, "timed out", s.conn.TimedOut(), true)
			})
		}
	}
}

func TestStrictKeepAliveNeedsUTO(t *testing.T) {
	settings := stack.TCP{UserTimeout: time.Hour, UTO: stack.UTO{StrictKeepAlive: true}}
	s := newScript(t, sim.HostConfig{TCP: settings}, sim.Segment{})
	check(s.conn.KeepAlive(time.Minute, time.Minute, 3))
	equal(t, "probes", len(s.Replies(90*time.Second)), 1)
}

func TestWindowThatOpensIsProgressUntilTheSocketIsClosed(t *testing.T) {
	for closed, lifetime := range map[bool]time.Duration{false: 90 * time.Second, true: time.Minute} {
		s := newScript(t, sim.HostConfig{TCP: stack.TCP{UserTimeout: time.Minute}}, sim.Segment{})
		start := s.Now()
		s.conn.Send(1000)
		s.offer(0)
		if closed {
			s.conn.Close()
		}
		s.Run(30 * time.Second)
		s.offer(1000)
		timedOut := s.Server.Stack.Stats().TCP.EstablishedTimedout
		s.RunUntil(time.Hour, func() bool { return timedOut.Value() > 0 })
		equal(t, fmt.Sprint("the lifetime, if closed is ", closed), s.Now()-start, lifetime)
	}
}

func TestCloseStartsTheTimeoutBehindAZeroWindow(t *testing.T) {
	s := newScript(t, sim.HostConfig{TCP: timingOutAfter(5 * time.Minute)}, sim.Segment{})
	s.offer(0)
	s.conn.Send(1000)
	s.conn.CloseWrite()
	s.Run(4 * time.Minute)
	s.offer(0)
	s.conn.Close()
	start, timedOut := s.Now(), s.Server.Stack.Stats().TCP.EstablishedTimedout
	s.RunUntil(time.Hour, func() bool { return timedOut.Value() > 0 })
	equal(t, "the lifetime after the close", s.Now()-start, 5*time.Minute)
}

func TestDataBeyondAShrunkWindowIsProbedForWhileThePeerAnswers(t *testing.T) {
	s := newScript(t, sim.HostConfig{TCP: timingOutAfter(5 * time.Second)}, sim.Segment{})
	s.conn.Send(3000)
	s.offer(0)
	for range 10 {
		timeouts := s.conn.Info().Timeouts
		s.RunUntil(3*time.Minute, func() bool { return s.conn.Info().Timeouts > timeouts })
		equal(t, "probes at a timeout", len(windowProbes(s.Replies(0))), 1)
		s.offer(0)
	}
	s.offer(3000)
	equal(t, "bytes resent when the window opens", bytesIn(s.Replies(0)) > 0, true)
}

func TestOnlyAZeroWindowWithDataWaitingIsProbed(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, sim.Segment{})
	s.offer(0)
	s.Server.LinkUp()
	none(t, "probes with nothing to send", windowProbes(s.Replies(time.Minute)))
	s.conn.Send(100)
	s.Replies(time.Minute)
	s.Server.LinkUp()
	equal(t, "probes at a link-up", len(windowProbes(s.Replies(0))), 1)
	between(t, "probes in the next second", len(s.Replies(time.Second)), 1, 3)
}

func TestLongerTimeoutGetsAFinalRetryOfItsOwn(t *testing.T) {
	p := setup{}.connect(t, roomy(0), stack.TCP{UserTimeout: time.Minute}, stack.TCP{})
	p.Run(time.Second)
	start := p.cutAndSend()
	p.RunTo(start + time.Minute - ms)
	check(p.local.Configure(func(s *stack.TCP) { s.UserTimeout = 90 * time.Second }))
	p.expectTimeout(start+90*time.Second, ms)
	equal(t, "retries in the last second", len(p.sent(start+89*time.Second).Data()), 1)
}

func TestFinalRetryOfAnIdleConnectionIsAProbe(t *testing.T) {
	p := setup{}.connect(t, roomy(0), stack.TCP{UserTimeout: 100 * time.Second}, stack.TCP{})
	check(p.local.KeepAlive(time.Minute, 30*time.Second, 9))
	p.Path.Outage(99 * time.Second)
	p.Run(2 * time.Minute)
	equal(t, "ended", p.local.Ended(), false)
}

func TestUnconfirmedOptionIsRepeatedOnSixAcks(t *testing.T) {
	p := setup{}.connect(t, roomy(0), withLMDR, withLMDR)
	p.Run(time.Second)
	p.Path.Outage(emulator.Forever)
	for range 2 {
		at := p.Now()
		p.local.host.Moved()
		p.Run(time.Hour)
		equal(t, "the first ACK and its repeats", len(p.sent(at)), 1+6)
	}
}
