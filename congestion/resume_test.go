package congestion

import (
	"testing"
	"time"
)

func TestBusyConnectionsResumeInTurnAheadOfIdleOnes(t *testing.T) {
	idle, busy := newDriver(t, nil), newDriver(t, nil)
	busy.write(7) // eight packets, with the ACK that carries the option
	var l ResumeLimiter
	for _, now := range []time.Duration{0, time.Hour} {
		for n := range resumeBurst + 8 {
			expect(t, "an idle one's turn", l.Admit(now, &idle.Sender), now+time.Duration(max(n-resumeBurst, 0))*resumeInterval)
		}
		for n := range 40 {
			expect(t, "a busy one's turn", l.Admit(now, &busy.Sender), now+time.Duration(max(8*n-resumeBurst, 0))*resumeInterval)
		}
	}
}

func TestTimerStartsOverOnAdmission(t *testing.T) {
	d := newDriver(t, func(c *Config) { c.NoRACK = true })
	d.write(1)
	d.wait(roundTrip)
	d.Admitted(d.now)
	expect(t, "time to the timeout", d.Deadline()-d.now, d.BaseRTO())
}
