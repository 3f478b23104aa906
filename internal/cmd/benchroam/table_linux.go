package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// line is a figure of one contestant.
type line struct {
	work, contestant, unit string
	decimals               int
	// values has one for each run: NaN if it failed, and infinity if no data came.
	values []float64
	// target, unless nil, is for the median.
	target *target
}

type target struct {
	text string
	met  func(float64) bool
}

func atMost(limit float64) *target {
	return &target{fmt.Sprint("at most ", limit), func(v float64) bool { return v <= limit }}
}

func atLeast(limit float64) *target {
	return &target{fmt.Sprint("at least ", limit), func(v float64) bool { return v >= limit }}
}

// quantile interpolates between neighbours. It is NaN if any value is, or if there is none.
func quantile(values []float64, q float64) float64 {
	if len(values) == 0 || slices.ContainsFunc(values, math.IsNaN) {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	index, part := math.Modf(q * float64(len(sorted)-1))
	if part == 0 {
		return sorted[int(index)]
	}
	return sorted[int(index)]*(1-part) + sorted[int(index)+1]*part
}

// result returns the median, and the range unless all runs agree.
func (l *line) result() string {
	at := func(q float64) string {
		switch v := quantile(l.values, q); {
		case math.IsNaN(v):
			return "failed"
		case math.IsInf(v, 1):
			return "never"
		default:
			return fmt.Sprintf("%.*f", l.decimals, v)
		}
	}
	if at(0) == at(1) {
		return at(0.5)
	}
	return fmt.Sprintf("%s (%s–%s)", at(0.5), at(0), at(1))
}

func (l *line) verdict() string {
	switch {
	case l.target == nil:
		return ""
	case l.target.met(quantile(l.values, 0.5)):
		return l.target.text + ": met"
	}
	return l.target.text + ": **missed**"
}

// table leaves out the lines that were not run.
func table(lines []*line) string {
	var out strings.Builder
	out.WriteString("| Work | Contestant | Median (range) | Unit | Target |\n|---|---|--:|---|---|\n")
	for _, l := range lines {
		if len(l.values) > 0 {
			fmt.Fprintf(&out, "| %s | %s | %s | %s | %s |\n", l.work, l.contestant, l.result(), l.unit, l.verdict())
		}
	}
	return out.String()
}
