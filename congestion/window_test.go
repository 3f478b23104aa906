package congestion

import (
	"testing"
	"time"
)

var lossBased = []Algorithm{Reno, Cubic}

// avoiding returns a flow in congestion avoidance, on a path that it cannot fill.
func avoiding(t *testing.T, a Algorithm, cwnd int32) *flow {
	f := newFlow(t, a)
	f.rate = 1000 * linkRate
	f.setWindow(cwnd, cwnd)
	return f.bulk(2 * roundTrip)
}

func (d *driver) window() float64 { return float64(d.Status().Cwnd) }

// recoverFrom loses so many packets, and returns the window at which that was found.
func (f *flow) recoverFrom(losses int) (congested float64) {
	f.t.Helper()
	f.loseNext(losses)
	f.await("a recovery", time.Second, func() bool {
		if !f.Status().InFastRecovery {
			congested = f.window()
		}
		return f.Status().InFastRecovery
	})
	f.await("its end", time.Second, func() bool { return !f.Status().InFastRecovery })
	return congested
}

// RFC 5681, 3.1 and RFC 9438, 4.3.
func TestAvoidanceAddsItsShareOfAPacketEachRoundTrip(t *testing.T) {
	for a, alpha := range map[Algorithm]float64{Reno: 1, Cubic: cubicAlpha} {
		f := avoiding(t, a, 20)
		before := f.window()
		f.run(20 * roundTrip)
		between(t, "the growth in 20 round trips", f.window()-before, 18*alpha-1, 20*alpha+1)
	}
}

// RFC 5681, 4.1 and RFC 2861, 3.1.
func TestIdleFlowRestartsInSlowStart(t *testing.T) {
	for _, a := range lossBased {
		f := avoiding(t, a, 40)
		f.run(10 * time.Second)
		f.finish()
		before := f.window()
		f.run(roundTrip)
		f.write(0)
		expect(t, "cwnd after a short pause", f.window(), before)
		f.run(time.Second)
		f.write(100)
		expect(t, "packets at once", len(f.sent), initialWindow)
		between(t, "ssthresh", float64(f.Status().Ssthresh), before*3/4-1, before*3/4+1)
	}
}

// RFC 7661, 4.4.3.
func TestUnusedWindowIsHalvedInEachPeriod(t *testing.T) {
	for _, a := range lossBased {
		f := avoiding(t, a, 20)
		f.run(10 * time.Second)
		f.finish()
		f.trickle(1, roundTrip, nonValidatedPeriod-time.Second)
		before := f.window()
		between(t, "cwnd within the period", before, 60, 1000)
		f.trickle(1, roundTrip, 2*time.Second)
		between(t, "cwnd after it", f.window(), before/2-1, before/2+1)
		between(t, "ssthresh", float64(f.Status().Ssthresh), before*3/4-1, before*3/4+1)
		expect(t, "CUBIC's W_est", f.Detail().CubicWEst, 0)
	}
}

// RFC 4015, 3.1, step 9.
func TestUndoBringsTheWindowBackBySlowStart(t *testing.T) {
	for _, a := range lossBased {
		for name, mislead := range map[string]func(*flow){
			"a stall":       func(f *flow) { f.stall(time.Second) },
			"a late packet": func(f *flow) { f.holdBack(1) },
		} {
			f := avoiding(t, a, 50)
			mislead(f)
			f.await("the undo", time.Second, func() bool { return f.Counters().Undos == 1 })
			between(t, name+": ssthresh", f.Status().Ssthresh, 50, 56)
			between(t, name+": the room in the window", f.Status().Cwnd-f.Status().InFlight, 0, initialWindow)
			expect(t, name+": a recovery goes on", f.Status().InFastRecovery || f.Status().InTimeoutRecovery, false)
			f.run(2 * roundTrip)
			between(t, name+": cwnd", f.window(), 50, 58)
		}
	}
}

// RFC 5681, 3.1.
func TestOnlyATimeoutThatTellsSomethingNewLowersSsthresh(t *testing.T) {
	for name, c := range map[string]struct {
		before func(*flow)
		lowers bool
	}{
		"the first":     {func(*flow) {}, true},
		"a further one": {func(f *flow) { f.config.Eifel = EifelOff; f.outage(time.Second / 2) }, false},
		"one in fast recovery": {func(f *flow) {
			f.loseNext(1)
			f.await("a recovery", time.Second, func() bool { return f.Status().InFastRecovery })
		}, false},
		"one on a path that has never answered": {func(f *flow) { f.moved() }, false},
	} {
		f := avoiding(t, Reno, 40)
		c.before(f)
		before := f.Status().Ssthresh
		f.outage(3 * time.Second)
		expect(t, name+" lowers ssthresh", f.Status().Ssthresh < before, c.lowers)
		expect(t, "cwnd", f.Status().Cwnd, 1)
	}
}

func TestSecondOutageInATimeoutRecoveryCountsAllThatIsOutstanding(t *testing.T) {
	f := avoiding(t, Reno, 40)
	f.outage(time.Second / 2)
	f.await("some repairs", 2*time.Second, func() bool { return f.Status().Cwnd == 8 })
	outstanding := int(f.board.flightSize())
	f.outage(2 * time.Second)
	between(t, "ssthresh", f.Status().Ssthresh, outstanding/2, outstanding/2+1)
}

// RFC 9406, 4.2.
func TestSlowStartEndsBeforeALongQueueFills(t *testing.T) {
	for _, a := range lossBased {
		f := newFlow(t, a).bulk(0)
		f.await("conservative slow start", 2*time.Second, func() bool { return f.queued() > 0.5 })
		f.await("the end of slow start", 2*time.Second, func() bool { return f.Status().Ssthresh != unbounded })
		between(t, "ssthresh", f.Status().Ssthresh, pathBDP, 5*pathBDP/2)
	}
}
