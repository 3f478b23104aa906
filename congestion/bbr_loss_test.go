package congestion

import (
	"testing"
	"time"
)

func TestRandomLossDoesNotSlowBBR(t *testing.T) {
	for _, nth := range []int{100, 20} {
		f := newFlow(t, BBR)
		f.loseEvery(nth)
		f.bulk(2 * time.Second)
		between(t, "the share used", f.run(8*time.Second), 0.85, 1.01)
	}
}

func TestBBRSeldomOverrunsAShortQueue(t *testing.T) {
	f := newFlow(t, BBR)
	f.queue = roundTrip / 5
	f.bulk(3 * time.Second)
	between(t, "packets lost in Startup", f.drops, 1, 3*pathBDP)
	f.drops = 0
	between(t, "the share used", f.run(20*time.Second), 0.85, 1.01)
	between(t, "packets lost of 20,000", f.drops, 0, 200)

	f.rate *= 3
	f.await("the bound to rise with the rate", 10*time.Second, func() bool { return f.estimate() > 0.9 })
}

func TestHeavyLossShrinksTheWindowUntilItEnds(t *testing.T) {
	f := cruising(t)
	f.loseEvery(3)
	f.run(5 * time.Second)
	between(t, "cwnd", f.Status().Cwnd, 1, initialWindow)
	f.loses = nil
	f.await("the full rate", 15*time.Second, func() bool { return f.inFlight() >= pathBDP })
	between(t, "the share used", f.run(3*time.Second), 0.85, 1.01)
}

func TestStallTeachesBBRNothing(t *testing.T) {
	atEachPhase(t, func(t *testing.T, f *flow) {
		least, most := f.extremes(f.estimate, func() {
			f.stall(2 * time.Second)
			between(t, "the share used at once", f.run(4*roundTrip), 0.85, 1.01)
			between(t, "the share used later", f.run(2*time.Second), 0.9, 1.01)
		})
		expect(t, "undos", f.Counters().Undos, 1)
		between(t, "the lowest estimate", least, 0.95, 1.05)
		between(t, "the highest estimate", most, 0.95, 1.05)
		between(t, "the least RTT", f.BBR().MinRTT, roundTrip, roundTrip*11/10)
	})
}

func TestStallWithoutATimeoutTeachesBBRNothing(t *testing.T) {
	atEachPhase(t, func(t *testing.T, f *flow) {
		least, _ := f.extremes(f.estimate, func() {
			f.stall(3 * roundTrip / 2)
			between(t, "the share used", f.run(2*time.Second), 0.9, 1.01)
		})
		expect(t, "timeouts", f.Counters().Timeouts, 0)
		between(t, "the lowest estimate", least, 0.9, 1.05)
	})
}

func TestOutageTeachesBBRNothing(t *testing.T) {
	atEachPhase(t, func(t *testing.T, f *flow) {
		least, most := f.extremes(f.estimate, func() {
			f.outage(10 * time.Second)
			expect(t, "cwnd", f.Status().Cwnd, 1)
			f.LinkUp()
			f.write(0)
			f.run(8 * roundTrip)
			between(t, "the share used", f.run(2*time.Second), 0.9, 1.01)
		})
		expect(t, "undos", f.Counters().Undos, 0)
		between(t, "the lowest estimate", least, 0.95, 1.05)
		between(t, "the highest estimate", most, 0.95, 1.05)
		between(t, "the least RTT", f.BBR().MinRTT, roundTrip, roundTrip*11/10)
	})
}

func TestUndoOfATimeoutRestoresBBRsWindow(t *testing.T) {
	f := cruising(t)
	before := f.Status().Cwnd
	f.stall(time.Second)
	expect(t, "cwnd in the stall", f.Status().Cwnd, 1)
	f.await("the undo", roundTrip, func() bool { return f.Counters().Undos == 1 })
	between(t, "cwnd", f.Status().Cwnd, before*9/10, before*11/10)
}

// holdBack makes so many packets late enough to be taken for lost, but lets them
// arrive before their resends.
func (f *flow) holdBack(count int) {
	first := len(f.stamps)
	f.delays = func(packet int) time.Duration {
		if packet < first+count && len(f.stamps[packet]) == 1 {
			return roundTrip * 3 / 4
		}
		return 0
	}
}

func TestUndoLiftsTheBoundThatAProbeSet(t *testing.T) {
	for _, isReal := range []bool{true, false} {
		f := cruising(t)
		f.awaitState(probeUp)
		f.run(roundTrip / 2)
		if isReal {
			f.loseNext(20)
		} else {
			f.holdBack(20)
		}
		f.await("a bound", time.Second, func() bool { return f.bbr().inflightLongTerm != unbounded })
		f.run(3 * roundTrip)
		expect(t, "undone", f.Counters().Undos == 1, !isReal)
		expect(t, "the bound stays", f.bbr().inflightLongTerm != unbounded, isReal)
		expect(t, "the next probe waits", f.bbr().probe.tooHigh, isReal)
	}
}

// Without timestamps the evidence is DSACKs, which come after the round's response.
func TestLateUndoLiftsTheBoundsOfARound(t *testing.T) {
	f := cruising(t)
	f.config.Timestamps = false
	before := f.bbr().bbrBounds
	f.holdBack(25)
	f.await("a bound", time.Second, func() bool { return f.bbr().bbrBounds != before })
	f.await("the undo", 2*roundTrip, func() bool { return f.Counters().Undos == 1 })
	expect(t, "the bounds", f.bbr().bbrBounds, before)
	between(t, "the share used", f.run(time.Second), 0.85, 1.01)
}

func TestUndoReturnsToStartup(t *testing.T) {
	f := newFlow(t, BBR)
	f.rate, f.config.Timestamps = 20*linkRate, false
	f.bulk(3 * roundTrip)
	f.holdBack(60)
	f.await("the end of Startup", time.Second, func() bool { return f.bbr().state != startup })
	f.await("the undo", 2*roundTrip, func() bool { return f.Counters().Undos == 1 })
	expect(t, "the state", f.BBR().State, "startup")
	f.await("the full rate", 12*roundTrip, func() bool { return f.estimate() > 0.9 })
}

func TestSwitchToBBRLateInAConnectionLeavesStartup(t *testing.T) {
	f := newFlow(t, BBR)
	f.path.delivery.delivered = 3 << 30
	f.bulk(2 * time.Second)
	between(t, "the queue", f.backlog(), 0, roundTrip)
}

// The draft's 5.3.3.6.
func TestProbeAfterALossStopsAtTheBoundAndTheNextGoesOn(t *testing.T) {
	f := cruising(t)
	f.bbr().inflightLongTerm, f.bbr().probe.tooHigh = pathBDP*11/10, true
	f.rate *= 2 // so that no queue ends the probe first
	f.await("a precautionary probe", 5*time.Second, func() bool { return f.bbr().probe.precautionary })
	bound := f.bbr().inflightLongTerm
	between(t, "the flight at its end", f.inFlight(), bound-2, bound+2)
	between(t, "the wait for the next probe", f.awaitState(probeUp), roundTrip, 3*roundTrip)
	f.await("a higher bound", 5*roundTrip, func() bool { return f.bbr().inflightLongTerm > bound+2 })
}

// The draft's 5.5.11.2.
func TestUndoResumesAProbe(t *testing.T) {
	f := cruising(t)
	f.rate *= 2 // so that the probe would go on
	f.awaitState(probeUp)
	f.holdBack(40)
	f.await("the end of the probe", time.Second, func() bool { return f.bbr().probe.tooHigh })
	f.await("the undo", 2*roundTrip, func() bool { return f.Counters().Undos == 1 })
	expect(t, "the state", f.BBR().State, "probe_bw_refill")
}
