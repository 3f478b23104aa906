package scenario

import (
	"cmp"
	"math"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// MostFlows is the limit on a scenario's flows.
const MostFlows = 10_000

// The other limits. docs/reference/scenario.md states them all.
const (
	mostFileBytes     = 1 * megabyte
	mostTraceBytes    = 64 * megabyte
	mostSizeListBytes = 8 * megabyte
	mostRepeats       = 10_000
	mostNodes         = 100_000
	mostSweepValues   = 100
	mostPackets       = 100e6
	mostBuffered      = 1 << 30
	longestTime       = 365 * 24 * time.Hour
	longestTraceLap   = 24 * time.Hour
)

// What the estimates assume.
const (
	packetSize, headerSize = 1500, 52
	probeInterval          = time.Minute
)

// packets estimates the data packets of one run: the lesser of what the flows
// want to send and what the path can carry, and the probes into outages.
func (s Scenario) packets() (total float64) {
	var capacity, wanted, smallest [2]float64 // by sender; in bytes, packets and bytes
	var fastest [2]float64                    // in bytes a second
	mtu := [2]int{packetSize, packetSize}     // the least of the run
	path, since, shortestTrip := s.Path, s.Duration, longestTime
	for _, f := range s.Flows {
		since = min(since, f.Start)
	}
	carry := func(until time.Duration) {
		for side, p := range []emulator.Params{path.Up, path.Down} {
			capacity[side] += p.Policer.Size() + float64(p.SustainedRate())/8*max(0, until-since).Seconds()
			fastest[side] = max(fastest[side], float64(p.MeanRate())/8)
			mtu[side] = min(mtu[side], cmp.Or(p.MTU, packetSize))
		}
		shortestTrip = min(shortestTrip, path.Up.Delay+path.Down.Delay)
	}
	for _, e := range s.Timeline {
		carry(e.At)
		since = max(since, e.End())
		total += float64(len(s.Flows)) * float64(min(e.For, s.Duration-e.At)/probeInterval)
		if e.ChangesPath() {
			path = e.To
		}
	}
	carry(s.Duration)

	var allWrites float64
	want := func(from Side, times float64, bytes int64) {
		wanted[from] += times * math.Ceil(float64(bytes)/float64(mtu[from]-headerSize))
		smallest[from] = min(cmp.Or(smallest[from], float64(mtu[from])), float64(bytes)+headerSize)
	}
	for _, f := range s.Flows {
		times := 1.0
		if f.Request != 0 {
			times += float64((f.until(s) - f.Start) / max(1, shortestTrip+f.Think))
			times = min(times, cmp.Or(float64(f.Requests), times))
			want(f.From.Other(), times, f.Request)
		}
		bytes := cmp.Or(f.Bytes, math.MaxInt64)
		end := s.Duration
		if f.Bytes == 0 {
			end = f.until(s)
		}
		if f.Rate == 0 {
			if end < s.Duration {
				bytes = int64(fastest[f.From]*(end-f.Start).Seconds()) + usualSendBuffer
			}
			want(f.From, times, bytes)
			continue
		}
		size, interval := f.Writes()
		writes := float64(min(bytes/size, int64((end-f.Start)/interval)) + 1)
		want(f.From, writes, min(size, bytes))
		allWrites += writes
	}
	for side := range wanted {
		total += min(wanted[side], capacity[side]/cmp.Or(smallest[side], packetSize))
	}
	// A write takes time even if the path cannot carry it.
	return max(total, allWrites)
}
