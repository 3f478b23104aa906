package lab

import (
	"syscall"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// BenchmarkTenThousandFlows plays the three standard runs. The peak is that of
// the whole process, so run one case at a time to compare them.
func BenchmarkTenThousandFlows(b *testing.B) {
	for _, c := range []struct{ name, keys string }{
		{"upload", ""}, {"download", "from: server"}, {"upload-50KB", "size: 50KB"}, {"download-50KB", "from: server, size: 50KB"},
	} {
		b.Run(c.name, func(b *testing.B) {
			s := written(b, "duration: 10s\npath: {rate: 100Mbit, delay: 20ms, queue: 100ms}\nflows: [{count: 10000, "+c.keys+"}]")
			for b.Loop() {
				if _, err := (&Experiment{Scenarios: []scenario.Scenario{s}, Seed: 1}).Run(b.Context()); err != nil {
					b.Fatal(err)
				}
			}
			var usage syscall.Rusage
			if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(float64(usage.Maxrss)*1024/1e6, "peak-RSS-MB")
		})
	}
}
