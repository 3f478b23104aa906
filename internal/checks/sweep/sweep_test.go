package sweep

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

const ms = time.Millisecond

func TestNoPathIsWorseThanStock(t *testing.T) {
	t.Parallel()
	queues := []float64{0.25, 1, 4}
	var cells []cell
	for _, cc := range congestion.Algorithms() {
		for _, rate := range []emulator.Rate{1, 10, 50, 200} {
			for _, rtt := range []time.Duration{5 * ms, 40 * ms, 150 * ms, 600 * ms} {
				for _, queue := range queues {
					cells = append(cells, cell{
						name: fmt.Sprintf("%-5s  %6d  %6d  %9.2f", cc, rate, rtt/ms, queue),
						path: emulator.Symmetric(rate*emulator.Mbit, rtt, time.Duration(queue*float64(rtt))),
						cc:   cc,
						// Long enough to leave slow start and to lose some packets.
						duration: max(18*rtt, min(200*time.Second/time.Duration(rate), 20*time.Second)),
					})
				}
			}
		}
	}
	fill(t, "testdata/paths.txt", "cc     Mbit/s  RTT/ms  queue/BDP", cells, len(queues))
	for _, c := range cells {
		if c.full < 0.95*c.stock {
			t.Errorf("%s: %.2f Mbit/s is over 5%% below stock's %.2f", c.name, c.full, c.stock)
		}
	}
}

func TestRandomLossIsAnsweredAsTheStandardsSay(t *testing.T) {
	t.Parallel()
	const rate, segmentBits = 100 * emulator.Mbit, 1448 * 8
	var cells []cell
	for _, cc := range congestion.Algorithms() {
		for _, rtt := range []time.Duration{20 * ms, 80 * ms} {
			for _, loss := range []float64{0.001, 0.01, 0.05} {
				path := emulator.Symmetric(rate, rtt, rtt)
				path.Up.Loss = loss
				cells = append(cells, cell{
					name: fmt.Sprintf("%-5s  %6d  %6.1f", cc, rtt/ms, 100*loss),
					path: path, cc: cc, duration: 1000 * rtt,
				})
				if cc == "bbr" {
					cells[len(cells)-1].duration = 100 * rtt // it sends a hundred times as many packets
				}
			}
		}
	}
	fill(t, "testdata/loss.txt", "cc     RTT/ms  loss/%", cells, 1)
	for _, c := range cells {
		// The average window for periodic loss (RFC 9438, 5.1). Random loss and
		// the first slow start add to it, and timeouts take from it.
		p, rtt := c.path.Up.Loss, 2*c.path.Up.Delay.Seconds()
		window := math.Sqrt(1.5 / p)
		if c.cc == "cubic" {
			window = max(window, 1.054*math.Pow(rtt/p, 0.75))
		}
		if c.cc == "bbr" {
			// It does not take these losses for congestion. A loss delays the application's
			// data by a round trip, and takes its own share of the link.
			if share := c.full * 1e6 / float64(rate) / (1 - p) * 1500 / 1448; share < 0.8 {
				t.Errorf("%s: %.2f Mbit/s is only %.2f of what the link can carry", c.name, c.full, share)
			}
		} else if ratio := c.full / (window * segmentBits / rtt / 1e6); ratio < 0.75 || ratio > 1.75 {
			t.Errorf("%s: %.2f Mbit/s is %.2f times the standard's rate", c.name, c.full, ratio)
		}
		// Stock's Reno runs at many times the standard's rate. Only an importer's Reno keeps up with it.
		if c.cc != "reno" && c.full < c.stock {
			t.Errorf("%s: %.2f Mbit/s is below stock's %.2f", c.name, c.full, c.stock)
		}
	}
}
