package lab

import (
	"math/bits"
	"slices"
	"time"
)

// Percentiles sums up times, in seconds. P95 is the least of them that 95% do
// not exceed (the nearest rank).
type Percentiles struct {
	P50 float64 `json:"p50_s"`
	P95 float64 `json:"p95_s"`
	P99 float64 `json:"p99_s"`
	Max float64 `json:"max_s"`
}

// percentilesBy sums up count times. nth returns one by its rank, from 1.
func percentilesBy(count int64, nth func(rank int64) time.Duration) *Percentiles {
	if count == 0 {
		return nil
	}
	at := func(percent int64) float64 { return seconds(nth((count*percent + 99) / 100)) }
	return &Percentiles{P50: at(50), P95: at(95), P99: at(99), Max: at(100)}
}

// PercentilesOf sorts the times.
func PercentilesOf(times []time.Duration) *Percentiles {
	slices.Sort(times)
	return percentilesBy(int64(len(times)), func(rank int64) time.Duration { return times[rank-1] })
}

// histogram counts any number of times in 60 KB at most. Each power of two has
// 128 buckets, so the middle of a bucket is within 1/256 of all that it holds.
type histogram struct {
	buckets []int64
	count   int64
	longest time.Duration
}

const bucketBits = 7

func (h *histogram) add(d time.Duration) {
	d = max(d, 0)
	shift := max(bits.Len64(uint64(d))-1-bucketBits, 0)
	i := shift<<bucketBits + int(d>>shift)
	if missing := i + 1 - len(h.buckets); missing > 0 {
		h.buckets = append(h.buckets, make([]int64, missing)...)
	}
	h.buckets[i]++
	h.count, h.longest = h.count+1, max(h.longest, d)
}

func (h *histogram) percentiles() *Percentiles { return percentilesBy(h.count, h.nth) }

func (h *histogram) nth(rank int64) time.Duration {
	if rank == h.count {
		return h.longest
	}
	i := 0
	for ; rank > h.buckets[i]; i++ {
		rank -= h.buckets[i]
	}
	shift := max(i>>bucketBits-1, 0)
	lowest, width := time.Duration(i-shift<<bucketBits)<<shift, time.Duration(1)<<shift
	return min(lowest+width/2, h.longest)
}
