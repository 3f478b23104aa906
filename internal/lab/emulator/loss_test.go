package emulator

import (
	"math"
	"testing"
)

func TestLossInBurstsHasItsShareAndItsLength(t *testing.T) {
	const count = 400_000
	for _, c := range []struct {
		params       Params
		share, burst float64
	}{
		// The share is p/(p+r), and a burst lasts 1/r.
		{Params{GilbertElliott: GilbertElliott{P: 0.02, R: 0.25, LossBad: 1}}, 0.02 / 0.27, 4},
		{Params{GilbertElliott: GilbertElliott{P: 0.1, R: 0.3, LossBad: 0.5, LossGood: 0.04}}, 0.25*0.5 + 0.75*0.04, 0},
		{Params{Loss: 0.2, LossBurst: 8}, 0.2, 8},
		{Params{Loss: 0.5, LossBurst: 1}, 0.5, 1},
		{Params{Loss: 0.2}, 0.2, 1 / 0.8},
	} {
		b := newBench(t, c.params, 1)
		b.Up.Deliver = nil
		bursts, passed, packet := 0, true, []byte{0}
		for range count {
			previous := passed
			passed = b.Up.Send(packet)
			if previous && !passed {
				bursts++
			}
		}
		lost := float64(b.Up.Counters().Lost)
		if share := lost / count; math.Abs(share/c.share-1) > 0.03 {
			t.Errorf("%+v lost a share of %.4f, want %.4f", c.params, share, c.share)
		}
		if burst := lost / float64(bursts); c.burst != 0 && math.Abs(burst/c.burst-1) > 0.03 {
			t.Errorf("%+v lost %.2f in a row, want %.2f", c.params, burst, c.burst)
		}
	}
}
