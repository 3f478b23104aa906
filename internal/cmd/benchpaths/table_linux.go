package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/race"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// table returns the results in Markdown, and how well the emulator kept up.
func table(lines []line) string {
	var (
		out     strings.Builder
		all     []race.Result
		refused int
	)
	out.WriteString("| Row | Sender | Goodput, Mbit/s | Resent | Dropped | Resume, s | Share, % |\n|---|---|--:|--:|--:|--:|--:|\n")
	for _, l := range lines {
		var resume, share string
		if len(l.row.Timeline) > 0 {
			resume = spread(l.results, 2, secondsToResume)
		}
		if l.row.rival {
			share = spread(l.results, 0, func(r race.Result) float64 { return 100 * r.Goodput / (r.Goodput + r.RivalGoodput) })
		}
		fmt.Fprintf(&out, "| %s | %s | %s | %s | %s | %s | %s |\n", l.row, l.sender,
			spread(l.results, 2, func(r race.Result) float64 { return r.Goodput }),
			spread(l.results, 0, func(r race.Result) float64 { return float64(r.Resent) }),
			spread(l.results, 0, func(r race.Result) float64 { return float64(r.Dropped) }),
			resume, share)
		all = append(all, l.results...)
	}
	for _, r := range all {
		refused += r.Refused
	}
	fmt.Fprintf(&out, "\nThe emulator's worst delay in a run was %s ms, and the hosts refused %d packets.\n",
		spread(all, 1, func(r race.Result) float64 { return float64(r.MaxLate) / float64(time.Millisecond) }), refused)
	return out.String()
}

func secondsToResume(r race.Result) float64 {
	if r.Resume == emulator.Forever {
		return math.Inf(1)
	}
	return r.Resume.Seconds()
}

// spread returns a figure's median, and its range unless all runs agree.
func spread(results []race.Result, decimals int, figure func(race.Result) float64) string {
	values := make([]float64, len(results))
	for i, r := range results {
		values[i] = figure(r)
	}
	slices.Sort(values)
	format := func(v float64) string {
		if math.IsInf(v, 1) {
			return "never"
		}
		return strconv.FormatFloat(v, 'f', decimals, 64)
	}
	last := len(values) - 1
	median, low, high := format((values[last/2]+values[(last+1)/2])/2), format(values[0]), format(values[last])
	if low == high {
		return median
	}
	return fmt.Sprintf("%s (%s–%s)", median, low, high)
}
