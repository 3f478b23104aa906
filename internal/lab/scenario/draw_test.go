package scenario

import (
	"fmt"
	"math"
	"os"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
)

const minute = "version: 1\nduration: 60s\npath: {rate: 8Mbit, delay: 10ms}\n"

func scenarioOf(t *testing.T, text string) Scenario {
	t.Helper()
	all, err := scenariosOf(t, text, Sweep{})
	if err != nil {
		t.Fatal(err)
	}
	return all[0]
}

// expectDistribution is the Kolmogorov-Smirnov test, at a level of about 0.0001.
func expectDistribution(t *testing.T, what string, samples []float64, cdf func(float64) float64) {
	t.Helper()
	slices.Sort(samples)
	n := float64(len(samples))
	for i, x := range samples {
		if share := float64(i) / n; math.Abs(cdf(x)-share) > 2.2/math.Sqrt(n) {
			t.Fatalf("%s: %.3f of the samples are below %v, want %.3f", what, share, x, cdf(x))
		}
	}
}

func TestDrawsFollowTheirDistributions(t *testing.T) {
	normal := func(z float64) float64 { return (1 + math.Erf(z/math.Sqrt2)) / 2 }
	for size, cdf := range map[string]func(float64) float64{
		"exponential, mean: 50KB":           func(x float64) float64 { return 1 - math.Exp(-x/50e3) },
		"pareto, min: 10KB, shape: 0.9":     func(x float64) float64 { return 1 - math.Pow(10e3/x, 0.9) },
		"pareto, mean: 30KB, shape: 1.5":    func(x float64) float64 { return 1 - math.Pow(10e3/x, 1.5) },
		"lognormal, median: 20KB, sigma: 2": func(x float64) float64 { return normal(math.Log(x/20e3) / 2) },
		"lognormal, mean: 20KB, sigma: 1":   func(x float64) float64 { return normal(math.Log(x/20e3) + 0.5) },
		"uniform, min: 10KB, max: 30KB":     func(x float64) float64 { return (x - 10e3) / 20e3 },
	} {
		s := scenarioOf(t, minute+"flows: [{arrivals: poisson, every: 10ms, start: 5s, stop: 45s, size: {distribution: "+size+"}}]")
		for seed := range uint64(5) {
			flows := s.Drawn(seed).Flows
			var sizes, gaps []float64
			for i, f := range flows[1:] {
				sizes, gaps = append(sizes, float64(f.Bytes)), append(gaps, (f.Start-flows[i].Start).Seconds())
			}
			expectDistribution(t, size, sizes, cdf)
			expectDistribution(t, "gaps", gaps, func(x float64) float64 { return 1 - math.Exp(-x/0.01) })
			if first, last := flows[0].Start, flows[len(flows)-1].Start; first != 5*sec || last >= 45*sec || last < 44*sec {
				t.Errorf("the flows start from %v to %v", first, last)
			}
		}
	}
}

func TestOnlyTheSeedAndTheEntryDecideTheDraws(t *testing.T) {
	const web = "{arrivals: poisson, every: 1s, size: {distribution: exponential, mean: 9KB}}"
	traffic := func(s Scenario, seed uint64) (all [][2]int64) {
		for _, f := range s.Drawn(seed).Flows {
			if f.Bytes != 0 {
				all = append(all, [2]int64{int64(f.Start), f.Bytes})
			}
		}
		return all
	}
	s := scenarioOf(t, minute+"flows: [{count: 1}, "+web+"]")
	want := traffic(s, 1)
	for _, other := range []Scenario{s.Plain(), Without.Apply(s), scenarioOf(t, minute+"flows: [{count: 5, arrivals: poisson, every: 1s}, "+web+"]"),
		scenarioOf(t, minute+"flows: [{count: 5}, "+web+"]")} {
		if !slices.Equal(traffic(other, 1), want) {
			t.Errorf("other flows in %+v", other)
		}
	}
	if slices.Equal(traffic(s, 2), want) {
		t.Error("two seeds gave the same flows")
	}
}

func TestCountAndStopEndTheArrivals(t *testing.T) {
	for keys, want := range map[string]int{
		"every: 1s": 1, "every: 1s, stop: 10s": 10, "every: 1s, stop: 10s, count: 3": 3, "every: 1s, stop: 10s, count: 99": 10,
		"every: 1s, arrivals: even": 60, "every: 1s, stop: 1h": 60, "every: 1s, arrivals: poisson, count: 7": 7,
	} {
		for _, size := range []string{"1KB", "{distribution: exponential, mean: 1KB}"} {
			if got := len(scenarioOf(t, minute+"flows: [{size: "+size+", "+keys+"}]").Drawn(1).Flows); got != want {
				t.Errorf("%s, %s: %d flows, want %d", keys, size, got, want)
			}
		}
	}
}

func TestSizesComeFromAFile(t *testing.T) {
	dir := t.TempDir()
	save(t, dir+"/sizes", "\ufeff# bytes\r\n100\r\n\r\n 2 KB # a page\r\n100\r\n1GB")
	save(t, dir+"/s", minute+"flows: [{count: 4000, size: {file: sizes, max: 5KB}}]")
	s, err := Load(dir + "/s")
	if err != nil {
		t.Fatal(err)
	}
	counts := map[int64]float64{}
	for _, f := range s.Drawn(1).Flows {
		counts[f.Bytes]++
	}
	for size, want := range map[int64]float64{100: 2000, 2000: 1000, 5000: 1000} {
		if len(counts) != 3 || math.Abs(counts[size]-want) > 120 {
			t.Fatalf("the counts of the sizes are %v", counts)
		}
	}
}

func TestRepeatsAreTheEventsWrittenOut(t *testing.T) {
	got := scenarioOf(t, minute+`timeline:
- {at: 5s, every: 20s, change: {rate: 1Mbit}}
- {at: 10s, every: 20s, count: 2, handover: 1s, to: {rate: 2Mbit}, client: moved}
- {at: 25s, change: {delay: 1s}}`)
	want := scenarioOf(t, minute+`timeline:
- {at: 5s, change: {rate: 1Mbit}}
- {at: 10s, handover: 1s, to: {rate: 2Mbit}, client: moved}
- {at: 25s, change: {rate: 1Mbit}}
- {at: 25s, change: {delay: 1s}}
- {at: 30s, handover: 1s, to: {rate: 2Mbit}, client: moved}
- {at: 45s, change: {rate: 1Mbit}}`)
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v", got.Timeline, want.Timeline)
	}
}

func TestQueueInProductsFollowsThePath(t *testing.T) {
	s := scenarioOf(t, `version: 1
duration: 9s
path: {rate: 8Mbit, delay: 10ms, queue: 2bdp, down: {rate: 80kbit, delay: 30ms}}
timeline: [{at: 1s, change: {down: {delay: 90ms}}}, {at: 2s, change: {queue: 9KB}}, {at: 3s, change: {rate: 1Mbit}}]`)
	got := []int{s.Path.Up.QueueBytes, s.Path.Down.QueueBytes, s.Timeline[0].To.Up.QueueBytes, s.Timeline[2].To.Up.QueueBytes}
	if want := []int{80_000, 1500, 200_000, 9000}; !slices.Equal(got, want) {
		t.Errorf("the queues hold %v, want %v", got, want)
	}
}

func TestTrafficAndRepeatsAreRefusedWithACause(t *testing.T) {
	t.Chdir(t.TempDir())
	save(t, "words", "1\nmany\n")
	save(t, "empty", "# none\n")
	const fast = "version: 1\nduration: 30d\npath: {rate: 1Gbit, delay: 1ms, queue: 1ms}\n"
	for text, want := range map[string]string{
		minute + "flows: [{arrivals: poisson}]":                                              "such as every",
		minute + "flows: [{arrivals: poisson, every: 1ns}]":                                  "limit of 10000",
		minute + "flows: [{size: 1MB, stop: 1s}]":                                            "no effect",
		minute + "flows: [{start: 2s, stop: 1s}]":                                            "stop it later",
		minute + "flows: [{request: 1B, size: 1B, rate: 1Mbit}]":                             "remove rate",
		minute + "flows: [{size: {mean: 1KB}}]":                                              "distribution: exponential",
		minute + "flows: [{size: {distribution: pareto, mean: 1KB, min: 1B, shape: 2}}]":     "one too many",
		minute + "flows: [{size: {distribution: pareto, mean: 1KB, shape: 1}}]":              "no mean",
		minute + "flows: [{size: {distribution: uniform, min: 2KB, max: 1KB}}]":              "max is below",
		minute + "flows: [{size: {file: words}}]":                                            "words:2:",
		minute + "flows: [{size: {file: empty}}]":                                            "no size",
		minute + "flows: [{count: 9000, rate: 1Gbit}]":                                       "limit of 100 million",
		minute + "timeline: [{at: 0s, stall: 0s, every: 1ns}]":                               "limit of 10000",
		minute + "timeline: [{at: 0s, stall: 1s, count: 2}]":                                 "no period",
		minute + "timeline: [{at: 0s, stall: 2s, every: 1s}]":                                "before it is over",
		minute + "timeline: [{at: 0s, stall: 1s, every: 30s, count: 3}]":                     "raise the duration",
		minute + "timeline: [{at: 0s, change: {ecn: true}}]":                                 "add aqm",
		minute + "timeline: [{at: 0s, change: {delay: 0s, queue: 1bdp}}]":                    "no delay",
		fast + "flows: [{count: 900, size: {distribution: exponential, mean: 1GB}}]":         "limit of 100 million",
		fast + "flows: [{rate: 1Mbit}]":                                                      "limit of 100 million",
		fast + "flows: [{rate: 1Mbit, stop: 1h}]":                                            "<nil>",
		fast + "flows: [{stop: 1s}]":                                                         "<nil>",
		minute + "flows: [{arrivals: poisson, every: 6ms, size: 1B}]":                        "the flows are above the limit",
		fast + "flows: [{count: 9, size: {distribution: lognormal, median: 1MB, sigma: 3}}]": "<nil>",
		fast + "flows: [{count: 99, size: {distribution: pareto, mean: 1GB, shape: 1.2}}]":   "a lower max",
	} {
		save(t, "s", text)
		all, err := sweepFile("s", Sweep{})
		if err == nil {
			err = CheckDraws(all, 1, 50)
		}
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s\ngot %v, want %q", text, err, want)
		}
	}
}

// BenchmarkTrace reads 60 MB, and reports all that it allocates as a multiple of that.
func BenchmarkTrace(b *testing.B) {
	for _, line := range []string{"1\n", "1000000\n"} {
		b.Run(fmt.Sprint(len(line), "-byte lines"), func(b *testing.B) {
			const size = 60 * megabyte
			b.Chdir(b.TempDir())
			for name, text := range map[string]string{"trace": strings.Repeat(line, size/len(line)), "s": "version: 1\nduration: 1s\npath: {trace: trace}"} {
				err := os.WriteFile(name, []byte(text), 0o600)
				if err != nil {
					b.Fatal(err)
				}
			}
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			for b.Loop() {
				_, err := Load("s")
				if err != nil {
					b.Fatal(err)
				}
			}
			runtime.ReadMemStats(&after)
			b.ReportMetric(float64(after.TotalAlloc-before.TotalAlloc)/float64(b.N)/size, "B/B")
		})
	}
}
