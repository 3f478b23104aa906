package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/race"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// figure is one number of a run.
type figure struct {
	name     string
	decimals int
	of       func(race.Result) float64
}

var (
	goodput     = figure{"goodput", 2, func(r race.Result) float64 { return r.Goodput }}
	retransmits = figure{"retransmits", 0, func(r race.Result) float64 { return float64(r.Retransmits) }}
	dropped     = figure{"dropped", 0, func(r race.Result) float64 { return float64(r.Dropped) }}
	resume      = figure{"resume", 2, secondsToResume}
	share       = figure{"share", 0, func(r race.Result) float64 { return 100 * r.Goodput / (r.Goodput + r.RivalGoodput) }}
	medianWait  = figure{"wait", 0, func(r race.Result) float64 { return milliseconds(r.MedianWait) }}
	wait95      = figure{"wait p95", 0, func(r race.Result) float64 { return milliseconds(r.Wait95) }}
	lateness    = figure{"lateness", 1, func(r race.Result) float64 { return milliseconds(r.MaxLate) }}
)

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func secondsToResume(r race.Result) float64 {
	if r.Resume == emulator.Forever {
		return math.Inf(1)
	}
	return r.Resume.Seconds()
}

func (f figure) sorted(results []race.Result) []float64 {
	values := make([]float64, len(results))
	for i, r := range results {
		values[i] = f.of(r)
	}
	slices.Sort(values)
	return values
}

func (f figure) median(results []race.Result) float64 {
	values := f.sorted(results)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func (f figure) format(v float64) string {
	if math.IsInf(v, 1) {
		return "never"
	}
	return strconv.FormatFloat(v, 'f', f.decimals, 64)
}

// spread returns the median, and the range unless all runs agree.
func (f figure) spread(results []race.Result) string {
	values := f.sorted(results)
	median, low, high := f.format(f.median(results)), f.format(values[0]), f.format(values[len(values)-1])
	if low == high {
		return median
	}
	return fmt.Sprintf("%s (%s–%s)", median, low, high)
}
