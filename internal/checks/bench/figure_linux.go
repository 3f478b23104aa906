package main

import (
	"math"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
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

func (f figure) values(results []race.Result) (values []float64) {
	for _, r := range results {
		values = append(values, f.of(r))
	}
	return values
}

func (f figure) median(results []race.Result) float64 { return table.Median(f.values(results)) }
func (f figure) spread(results []race.Result) string {
	return table.Range(f.values(results), f.decimals)
}
