package congestion

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// BBR's constants are tuned by measurement, so these tests allow margins.

func (f *flow) bbr() *bbr {
	b, _ := f.controller.(*bbr)
	return b
}

// estimate and pace are BBR's rates as shares of the bottleneck's.
func (f *flow) estimate() float64 { return float64(f.BBR().Bandwidth) / (8 * mss) / f.rate }
func (f *flow) pace() float64     { return float64(f.BBR().PacingRate) / (8 * mss) / f.rate }

// queued is the bottleneck's queue in round trips.
func (f *flow) queued() float64 { return float64(f.backlog()) / float64(f.delay) }

func (f *flow) awaitState(state bbrState) (took time.Duration) {
	f.t.Helper()
	return f.await(bbrStates[state].name, 20*time.Second, func() bool { return f.bbr().state == state })
}

// cruising returns a flow that has learnt its path, and has just ended a probe.
func cruising(t *testing.T) *flow {
	f := newFlow(t, BBR).bulk(2 * time.Second)
	f.awaitState(probeUp)
	f.awaitState(probeCruise)
	return f
}

// atEachPhase runs a test at moments all over ProbeBW's cycle.
func atEachPhase(t *testing.T, test func(*testing.T, *flow)) {
	t.Helper()
	for wait := roundTrip / 2; wait < 12*roundTrip; wait += 3 * roundTrip / 2 {
		t.Run(fmt.Sprint("after ", wait), func(t *testing.T) {
			f := cruising(t)
			f.run(wait)
			test(t, f)
		})
	}
}

func TestBBRGoesThroughItsStatesInOrder(t *testing.T) {
	f := newFlow(t, BBR)
	expect(t, "the status at first", f.BBR(), BBRStatus{State: "startup"})
	var states []string
	paces := map[string]float64{}
	f.onAck = func() { states, paces[f.BBR().State] = append(states, f.BBR().State), f.pace() }
	f.bulk(5 * time.Second)
	want := []string{"startup", "drain", "probe_bw_down", "probe_bw_cruise", "probe_bw_refill", "probe_bw_up", "probe_bw_down", "probe_bw_cruise"}
	states = slices.Compact(states)
	if len(states) < len(want) || !slices.Equal(states[:len(want)], want) {
		t.Errorf("the states are %v, want %v first", states, want)
	}
	for i, bounds := range [][2]float64{{2, 3}, {0.3, 0.8}, {0.6, 0.95}, {0.95, 1.02}, {0.95, 1.02}, {1.1, 1.5}} {
		between(t, "the pace in "+want[i], paces[want[i]], bounds[0], bounds[1])
	}
	expect(t, "the status under CUBIC", newFlow(t, Cubic).bulk(time.Second).BBR(), BBRStatus{})
}

func TestStartupIsAsQuickAsSlowStartAndDrainsItsQueue(t *testing.T) {
	f := newFlow(t, BBR)
	f.write(10 + 20 + 40)
	between(t, "the time for three windows", f.await("the last ACK", time.Second, f.board.empty), 3*roundTrip, 4*roundTrip)

	f = newFlow(t, BBR).bulk(0)
	_, most := f.extremes(f.queued, func() { between(t, "the time in Startup", f.awaitState(drain), 4*roundTrip, 12*roundTrip) })
	between(t, "the longest queue", most, 0.25, 1.5)
	between(t, "the estimate", f.estimate(), 0.95, 1.05)
	between(t, "the time in Drain", f.awaitState(probeDown), roundTrip/2, 4*roundTrip)
	between(t, "the queue after Drain", f.queued(), 0, 0.2)
}

func TestBBRFillsThePathHoweverAcksCome(t *testing.T) {
	for name, pattern := range ackPatterns {
		t.Run(name, func(t *testing.T) {
			f := newFlow(t, BBR)
			pattern(f)
			f.bulk(3 * time.Second)
			least, most := f.extremes(f.estimate, func() { between(t, "the share used", f.run(12*time.Second), 0.9, 1.01) })
			between(t, "the lowest estimate", least, 0.9, 1.2)
			between(t, "the highest estimate", most, 0.95, 1.3)
			between(t, "the least RTT", f.BBR().MinRTT, roundTrip, roundTrip*5/4)
		})
	}
}

func TestBBRAloneKeepsTheQueueShort(t *testing.T) {
	f := cruising(t)
	f.onAck = func() {
		if f.bbr().state == probeRTT {
			t.Fatal("ProbeRTT ran, though the queue empties in each cycle")
		}
	}
	f.run(12 * time.Second)
	_, most := f.extremes(f.queued, func() { f.run(5 * time.Second) })
	between(t, "the longest queue", most, 0.05, 0.6)
}

func TestWindowAllowsForAcksThatPauseLongerThanARoundTrip(t *testing.T) {
	f := newFlow(t, BBR)
	f.delay, f.ackPeriod = 5*time.Millisecond, 40*time.Millisecond
	f.path.rtt.update(f.delay, 1)
	f.bulk(3 * time.Second)
	between(t, "the share used", f.run(2*time.Second), 0.8, 1.02)
}

func TestBBRFollowsAChangeOfRate(t *testing.T) {
	for _, factor := range []float64{0.5, 5} {
		f := cruising(t)
		f.rate *= factor
		f.await("the new rate", 2*probeRTTInterval, func() bool { return f.estimate() > 0.9 && f.estimate() < 1.1 })
		f.run(3 * time.Second)
		_, most := f.extremes(f.queued, func() { between(t, "the share used", f.run(2*time.Second), 0.85, 1.01) })
		between(t, "the longest queue", most, 0, 1)
	}
}

func TestProbeRTTFindsALongerPath(t *testing.T) {
	f := cruising(t)
	f.delay = 3 * roundTrip / 2
	between(t, "the time to ProbeRTT", f.awaitState(probeRTT), probeRTTInterval*3/4, probeRTTInterval*5/4)
	least, _ := f.extremes(func() float64 { return float64(f.inFlight()) }, func() {
		between(t, "the time in ProbeRTT", f.awaitState(probeCruise), probeRTTDuration, probeRTTDuration+3*f.delay)
	})
	between(t, "the least in flight", least, pathBDP/4, pathBDP*3/4)
	between(t, "cwnd afterwards", f.Status().Cwnd, pathBDP*3/2, 4*pathBDP)
	between(t, "the least RTT", f.BBR().MinRTT, f.delay, f.delay*11/10)
	between(t, "the share used", f.run(3*time.Second), 0.85, 1.01)
}

func TestIdleTimeTakesThePlaceOfProbeRTT(t *testing.T) {
	f := cruising(t)
	f.finish()
	f.run(2 * probeRTTInterval)
	f.delay = 3 * roundTrip / 2
	f.bulk(0)
	between(t, "packets at once", int(f.inFlight()), 2, 2*initialWindow)
	f.run(f.delay + 20*time.Millisecond)
	between(t, "the least RTT", f.BBR().MinRTT, f.delay, f.delay*11/10)
	between(t, "the share used at once", f.run(2*f.delay), 0.7, 1.01)
}

func TestLimitedFlowKeepsItsEstimate(t *testing.T) {
	for _, byPeer := range []bool{false, true} {
		f := cruising(t)
		f.unsent, f.peerLimited = 0, byPeer
		least, most := f.extremes(f.estimate, func() { f.trickle(2, 20*time.Millisecond, 30*time.Second) })
		between(t, "the lowest estimate", least, 0.95, 1.05)
		between(t, "the highest estimate", most, 0.95, 1.05)
		f.bulk(roundTrip)
		between(t, "the share used at once", f.run(3*roundTrip), 0.85, 1.01)
	}
}

func TestApplicationLimitedFlowStaysInStartup(t *testing.T) {
	f := newFlow(t, BBR)
	f.loseEvery(100)
	f.trickle(1, 10*time.Millisecond, 4*time.Second)
	expect(t, "the state", f.BBR().State, "startup")
	between(t, "the estimate", f.estimate(), 0.08, 0.15)
	between(t, "cwnd", f.Status().Cwnd, initialWindow, pathBDP/2)
}

func TestUnusedModelDecays(t *testing.T) {
	f := cruising(t)
	f.finish()
	before := f.Status().Cwnd
	f.run(nonValidatedPeriod + time.Minute)
	f.write(1)
	expect(t, "the state", f.BBR().State, "startup")
	between(t, "the estimate", f.estimate(), 0.4, 0.6)
	between(t, "the pace", f.pace(), 0.5, 2)
	between(t, "cwnd", f.Status().Cwnd, before/3, before*2/3)
}

func TestMoveStartsBBRAfresh(t *testing.T) {
	for _, move := range []func(*Sender, time.Duration){(*Sender).Moved, (*Sender).PeerMoved} {
		f := cruising(t)
		move(&f.Sender, f.now)
		f.rate, f.delay = linkRate/4, 3*roundTrip
		f.run(2 * roundTrip)
		expect(t, "the status after the old path's ACKs", f.BBR(), BBRStatus{State: "startup"})
		expect(t, "cwnd", f.Status().Cwnd, initialWindow)
		_, most := f.extremes(f.estimate, func() { f.awaitState(probeCruise) })
		between(t, "the highest estimate", most, 0.95, 1.05)
		between(t, "the least RTT", f.BBR().MinRTT, f.delay, f.delay*11/10)
	}
}

func TestBBRTakesOverALiveFlow(t *testing.T) {
	f := newFlow(t, Cubic)
	f.bulk(3 * time.Second)
	before := f.Status().Cwnd
	f.Choose(BBR, EifelRespond)
	expect(t, "cwnd", f.Status().Cwnd, before)
	between(t, "the share used", f.run(3*time.Second), 0.9, 1.01)
	between(t, "the least RTT", f.BBR().MinRTT, roundTrip, roundTrip*11/10)
	between(t, "the queue", f.queued(), 0, 0.6)
}

// The draft's 5.4.1.
func TestIdleTimeEndsProbeRTT(t *testing.T) {
	f := cruising(t)
	f.delay = 3 * roundTrip / 2
	f.awaitState(probeRTT)
	f.finish()
	expect(t, "the state before", f.BBR().State, "probe_rtt")
	f.run(probeRTTDuration)
	f.write(1)
	expect(t, "the state", f.BBR().State, "probe_bw_cruise")
}
