package lab

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

func TestPercentilesAreByNearestRank(t *testing.T) {
	var times []time.Duration
	for i := range 200 {
		times = append(times, time.Duration(200-i)*sec)
	}
	if got, want := *PercentilesOf(times), (Percentiles{100, 190, 198, 200}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := PercentilesOf(nil); got != nil {
		t.Errorf("no times gave %v", got)
	}
}

func TestHistogramKeepsItsPrecision(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var (
		h     histogram
		times = []time.Duration{0, 0, 1, math.MaxInt64}
	)
	for range 2000 {
		times = append(times, time.Duration(random.Int64()>>random.IntN(63)))
	}
	for _, d := range times {
		h.add(d)
	}
	PercentilesOf(times)
	for i, want := range times {
		if got := h.nth(int64(i + 1)); (got - want).Abs() > want/256 {
			t.Fatalf("rank %d: got %d, want %d", i+1, got, want)
		}
	}
	atMost(t, "bytes", 8*len(h.buckets), 60_000)
}
