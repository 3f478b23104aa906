package lab

import (
	"flag"
	"fmt"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

var passSeeds = flag.Uint64("pass-seeds", 3, "how many seeds each lossy satellite pass runs")

func lossyPass(t *testing.T, loss float64) scenario.Scenario {
	t.Helper()
	s := named(t, "satellite-pass")
	s.Path.Up.Loss, s.Path.Down.Loss = loss, loss
	for i := range s.Timeline {
		to := &s.Timeline[i].To
		to.Up.Loss, to.Down.Loss = loss, loss
	}
	return s
}

// gVisor's CUBIC has no lower limit on its window. After a loss at a window of
// one packet, an ACK of two packets rounds the window down to zero. Nothing is
// in flight then, so neither an ACK nor a timer ever raises it.
func TestPlainTCPHangsInALossySatellitePass(t *testing.T) {
	t.Parallel()
	f := play(t, lossyPass(t, 0.001).Plain(), 1).Flows[0]
	if f.Complete || f.TimedOut || f.Sender.Cwnd != 0 || f.Sender.InFlight != 0 {
		t.Errorf("want a sender that is stuck at a window of zero, got %+v", f)
	}
}

func TestLossySatellitePassNeverHangs(t *testing.T) {
	t.Parallel()
	// The higher loss keeps the window at a few packets, where plain TCP hangs.
	for _, loss := range []float64{0.001, 0.05} {
		for seed := uint64(1); seed <= *passSeeds; seed++ {
			t.Run(fmt.Sprintf("loss %v, seed %d", loss, seed), func(t *testing.T) {
				t.Parallel()
				if f := play(t, lossyPass(t, loss), seed).Flows[0]; !f.Complete || f.TimedOut {
					t.Errorf("the upload did not finish: %+v", f)
				}
			})
		}
	}
}
