package congestion

import (
	"testing"
	"time"
)

// restored takes up a connection that had three windows outstanding.
func restored(t *testing.T, a Algorithm, saved BBRStatus) *flow {
	f := newFlow(t, a)
	f.stamps = make([][]Stamp, 3*initialWindow)
	f.Restore(f.now, seqOf(len(f.stamps)), mss, Counters{})
	f.RestoreBBR(f.now, saved)
	return f
}

func TestRestoredModelShowsAsItWasSaved(t *testing.T) {
	for _, from := range []*flow{cruising(t), newFlow(t, BBR).bulk(3 * roundTrip)} {
		f := restored(t, BBR, from.BBR())
		expect(t, "the state", f.BBR().State, from.BBR().State)
		expect(t, "the least RTT", f.BBR().MinRTT, from.BBR().MinRTT)
		between(t, "the estimate, to the saved one", f.estimate()/from.estimate(), 0.999, 1.001)
		between(t, "the pace, to the saved one", f.pace()/from.pace(), 0.999, 1.001)
		expect(t, "cwnd", f.Status().Cwnd, initialWindow)
	}
}

func TestRestoredModelFitsItselfToThePath(t *testing.T) {
	saved := cruising(t).BBR()
	for name, path := range map[string]struct {
		rate  float64
		delay time.Duration
	}{
		"same": {linkRate, roundTrip}, "slower": {linkRate / 5, roundTrip}, "faster": {5 * linkRate, roundTrip},
		"longer": {linkRate, 3 * roundTrip}, "shorter": {linkRate, roundTrip / 5},
	} {
		t.Run(name, func(t *testing.T) {
			f := restored(t, BBR, saved)
			f.rate, f.delay = path.rate, path.delay
			f.bulk(3 * f.delay)
			between(t, "the least RTT", f.BBR().MinRTT, f.delay, f.delay*11/10)
			f.run(5 * time.Second)
			between(t, "the estimate", f.estimate(), 0.9, 1.1)
			between(t, "the share used", f.run(4*time.Second), 0.8, 1.01)
		})
	}
}

func TestRestoreWithoutAModelStartsAfresh(t *testing.T) {
	for _, saved := range []BBRStatus{{}, {State: "drain", Bandwidth: 1e6}, {State: "drain", MinRTT: roundTrip}} {
		f := restored(t, BBR, saved)
		expect(t, "the status", f.BBR(), BBRStatus{State: "startup"})
		f.write(0)
		f.expectSent(0, 1, 2, 3, 4, 5, 6, 7, 8, 9)
	}
	expect(t, "CUBIC's status", restored(t, Cubic, cruising(t).BBR()).Status(), restored(t, Cubic, BBRStatus{}).Status())
}
