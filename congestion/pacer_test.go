package congestion

import (
	"testing"
	"time"
)

// withWindow returns a driver whose window is larger than the pacer's bucket.
func withWindow(t *testing.T, cwnd, ssthresh int32) *driver {
	d := newDriver(t, func(c *Config) { c.Algorithm = Reno })
	d.setWindow(cwnd, ssthresh)
	return d
}

// RFC 9002, 7.7.
func TestPacerSpreadsAWindow(t *testing.T) {
	for ssthresh, gain := range map[int32]float64{200: avoidanceGain, unbounded: slowStartGain} {
		d := withWindow(t, 200, ssthresh)
		d.write(400)
		expect(t, "packets at once", len(d.sent), initialWindow)
		d.wait(roundTrip / 4)
		between(t, "packets in a quarter of a round trip", float64(len(d.sent)-initialWindow), 50*gain-3, 50*gain)
	}
}

func TestLateTimerCostsNoRate(t *testing.T) {
	d := withWindow(t, 2000, unbounded)
	d.write(2000)
	for range 10 {
		d.now += timerSlack
		d.write(0)
	}
	between(t, "packets sent", len(d.sent), 800, 900)
}

func TestHeldSenderHasNoPacingTimer(t *testing.T) {
	d := withWindow(t, 400, 400)
	d.write(400)
	d.Hold()
	between(t, "the time to the next deadline", d.Deadline()-d.now, roundTrip, time.Second)
}

// respond sends one response, and returns how many of its packets went at once.
func (f *flow) respond(packets int) (atOnce int) {
	f.t.Helper()
	f.write(packets)
	atOnce = len(f.sent)
	f.await("the last ACK", time.Minute, func() bool { return f.unsent == 0 && f.board.empty() })
	f.run(roundTrip / 2)
	return atOnce
}

func TestOpeningBurstDoublesUntilALossAndThenGrowsSlowly(t *testing.T) {
	f := newFlow(t, Reno)
	f.rate = 1000 * linkRate
	f.setWindow(400, 400)
	for _, want := range []int{10, 20, 40, 80} {
		expect(t, "packets at once", f.respond(100), want)
	}
	for range 3 {
		expect(t, "packets at once, of a response that fits", f.respond(100), 100)
	}
	f.loseNext(1)
	f.respond(100)
	halved := f.respond(100)
	between(t, "packets at once after a loss", halved, 80, 90)
	expect(t, "packets at once the next time", f.respond(100), halved+burstIncrease)

	f.run(time.Second)
	f.Choose(BBR, EifelRespond) // which keeps its window while idle
	between(t, "packets at once after an idle time", f.respond(100), initialWindow, 2*initialWindow)
}

func TestLossWithoutAnOpeningBurstDoesNotEndItsDoubling(t *testing.T) {
	f := newFlow(t, Reno)
	f.rate = 1000 * linkRate
	f.setWindow(400, 400)
	f.loseNext(1)
	f.respond(100)
	f.respond(100)
	between(t, "packets at once", f.respond(100), 2*initialWindow, 4*initialWindow)
}

func TestBusyHostCostsNoRate(t *testing.T) {
	const pause = 10 * time.Millisecond
	f := cruising(t)
	before := len(f.received)
	for range 200 {
		f.run(pause)
		f.now += pause // the path goes on, and the ACKs and the timers wait
	}
	between(t, "packets delivered in 4 s", len(f.received)-before, 4*linkRate*95/100, 4*linkRate*101/100)
}
