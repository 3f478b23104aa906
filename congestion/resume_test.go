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

// crowd moves so many connections together, each with a window of data overdue.
func crowd(t *testing.T, a Algorithm, size int) (all []*driver, l *ResumeLimiter) {
	l = new(ResumeLimiter)
	for range size {
		d := newDriver(t, func(c *Config) { c.Algorithm = a })
		d.write(100)
		d.wait(3 * roundTrip / 2)
		d.Moved(d.now)
		l.Admit(d.now, &d.Sender)
		d.sent = nil
		all = append(all, d)
	}
	return all, l
}

// RFC 9040, 7.
func TestCrowdSharesOneInitialWindow(t *testing.T) {
	for a := range Algorithm(len(controllers)) {
		all, l := crowd(t, a, 5)
		for i, d := range all {
			d.write(0)
			expect(t, "packets at once", len(d.sent), []int{initialWindow, crowdWindow}[min(i, 1)])
		}
		idle := newDriver(t, nil)
		idle.now = all[0].now
		idle.Moved(idle.now)
		l.Admit(idle.now, &idle.Sender)
		expect(t, "an idle one's cwnd", idle.Status().Cwnd, initialWindow)
	}
}

func TestLinkUpInACrowdLeavesTheWindow(t *testing.T) {
	all, l := crowd(t, Cubic, 50)
	d := all[0]
	d.write(0)
	d.wait(time.Millisecond)
	d.ack(1, echo(0, 1))
	before := d.Status().Cwnd
	d.LinkUp()
	l.Admit(d.now, &d.Sender)
	expect(t, "cwnd", d.Status().Cwnd, before)
}

func TestCrowdRetriesWithinItsInitialWindowUntilItIsAnswered(t *testing.T) {
	all, _ := crowd(t, BBR, 3)
	unanswered, answered := all[1], all[2]
	unanswered.write(0)
	unanswered.sent = nil
	unanswered.wait(roundTrip)
	unanswered.expectSent()
	unanswered.wait(initialRTO - 3*roundTrip)
	between(t, "retries before the timeout", len(unanswered.sent), 1, 6)
	unanswered.wait(time.Minute)
	expect(t, "retries in all", len(unanswered.sent)-int(unanswered.Counters().Timeouts), initialWindow-crowdWindow)

	answered.write(0)
	answered.wait(roundTrip)
	answered.ack(1, echo(0, 1))
	expect(t, "the time of a retry after an answer", answered.moveDeadline(), Never)
}

func TestConnectionOfACrowdGrowsToFillThePath(t *testing.T) {
	for a := range Algorithm(len(controllers)) {
		all, _ := crowd(t, a, 2)
		f := newFlow(t, a)
		f.driver = all[1]
		f.bulk(2 * time.Second)
		between(t, "the share used", f.run(time.Second), 0.85, 1.01)
	}
}
