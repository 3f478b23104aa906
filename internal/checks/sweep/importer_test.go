package sweep

import (
	"flag"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/checks/population"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

var (
	importerPaths = flag.Int("paths", 8, "how many random paths each importer's settings run on")
	firstSeed     = flag.Uint64("first-seed", 1, "the seed of the first of them")
	fastest       = flag.Float64("fastest", 8, "leave out the paths above this many Mbit/s, on which stock gVisor takes long to simulate")
)

type options = []tcpip.SettableTransportProtocolOption

// importers are the settings of programs that were written for stock gVisor.
func importers() map[string]sim.HostConfig {
	reno, cubic, noRACK := new(tcpip.CongestionControlOption("reno")), new(tcpip.CongestionControlOption("cubic")), new(tcpip.TCPRecovery(0))
	buffers := func(size, send, receive int) options {
		return options{
			&tcpip.TCPSendBufferSizeRangeOption{Min: tcp.MinBufferSize, Default: size, Max: send},
			&tcpip.TCPReceiveBufferSizeRangeOption{Min: tcp.MinBufferSize, Default: size, Max: receive},
		}
	}
	return map[string]sim.HostConfig{
		"tsnet":              {MTU: 1280, GSO: true, Importer: append(buffers(1<<20, 6<<20, 8<<20), reno, noRACK)},
		"gvisor-tap-vsock":   {MTU: 1500, Importer: options{}},
		"Reno":               {MTU: 1420, Importer: options{reno}},
		"CUBIC":              {MTU: 1420, Importer: options{cubic}},
		"Reno without SACK":  {NoSACK: true, Importer: options{reno}},
		"CUBIC without SACK": {NoSACK: true, Importer: options{cubic, noRACK}},
		"small buffers":      {Importer: append(buffers(20<<10, 20<<10, 20<<10), reno)},
		"large packets":      {MTU: 9000, Importer: options{reno}},
	}
}

func TestImportersAreNoSlowerThanOnStock(t *testing.T) {
	t.Parallel()
	goodput := func(t *testing.T, path population.Path, host sim.HostConfig, run uint64) float64 {
		return transfer(t, sim.Config{Seed: path.Seed + run<<32, Path: path.Config, Client: host, Server: host}, population.From, population.To).goodput
	}
	for name, ours := range importers() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			stock := ours
			stock.Stock = true
			var ratios []float64
			for seed := *firstSeed; len(ratios) < *importerPaths; seed++ {
				path := population.Draw(seed)
				if float64(path.Up.Rate/emulator.Mbit) > *fastest {
					continue
				}
				// Losses fall by chance, so a path that misses gets the mean of five runs.
				var with, without float64
				for run := uint64(0); run == 0 || with < 0.95*without && run < 5; run++ {
					with, without = with+goodput(t, path, ours, run), without+goodput(t, path, stock, run)
				}
				ratios = append(ratios, with/without)
				if with < 0.95*without {
					t.Logf("%s, seed %d (%v): %.2f times stock", name, seed, path, with/without)
				}
			}
			slices.Sort(ratios)
			least, median := ratios[0], ratios[len(ratios)/2]
			t.Logf("%s: least %.2f, 5th percentile %.2f, median %.2f times stock", name, least, ratios[len(ratios)/20], median)
			// Without SACK a burst of losses takes seconds to repair, and either stack may meet one.
			if least < 0.95 && !ours.NoSACK || least < 0.8 || median < 1 {
				t.Error("that is slower than stock")
			}
		})
	}
}
