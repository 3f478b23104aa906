package report

import (
	"math"
	"slices"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// unit is that of an axis. A figure times factor is in this unit.
type unit struct {
	name   string
	factor float64
}

// timeUnit suits times of up to longest seconds.
func timeUnit(longest float64) unit {
	if longest < 2 {
		return unit{"ms", 1e3}
	}
	return unit{"s", 1}
}

// rateUnit suits rates of up to highest Mbit/s.
func rateUnit(highest float64) unit {
	name, factor := lab.RateUnit(highest)
	return unit{name, factor}
}

// measure is a [lab.Figure] by which plots compare the runs.
type measure struct {
	figure, title string
	// unitName is "s" for any time, and "Mbit/s" for any rate.
	unitName string
}

var measures = []measure{
	{"goodput_mbit", "Goodput", "Mbit/s"},
	{"client_time_s", "The client's time", "s"},
	{"retransmits", "Retransmits", "Segments"},
	{"queue_wait.p95_s", "Wait in the queue, 95th percentile", "s"},
	{"completion.p50_s", "Completion time, median of completed flows", "s"},
	{"responses.mean_s", "Mean wait for a response", "s"},
	{"resumed_after_s", "First new byte after the last interruption", "s"},
}

// plottedClasses returns the first few classes that have several flows. The table has all.
func plottedClasses(c lab.Case) []lab.Class {
	const most = 8
	classes := slices.DeleteFunc(slices.Clone(c.Runs[0].Classes), func(class lab.Class) bool { return class.Flows < 2 })
	return classes[:min(len(classes), most)]
}

// measuresOf adds a measure for each class of a case.
func measuresOf(c lab.Case) []measure {
	all := slices.Clone(measures)
	for _, class := range plottedClasses(c) {
		all = append(all, measure{class.Metric("completion.p95_s"), class.Name + ": completion time, 95th percentile", "s"})
	}
	return all
}

// unitFor suits figures of up to high.
func (m measure) unitFor(high float64) unit {
	switch m.unitName {
	case "s":
		return timeUnit(high)
	case "Mbit/s":
		return rateUnit(high)
	}
	return unit{m.unitName, 1}
}

// reading is a figure of a run, between the ends of its confidence interval.
// An end that the seeds leave open is infinite.
type reading struct {
	// never is set in place of known for the wait for something that did not happen.
	known, never     bool
	value, low, high float64
}

func read(v *lab.Variant, name string) reading {
	f := figureOf(v, name)
	if f.Value == nil {
		return reading{never: cellOf(f).Value == "never"}
	}
	r := reading{known: true, value: *f.Value, low: *f.Value, high: *f.Value}
	if e := f.Estimate; e != nil {
		r.low, r.high = math.Inf(-1), math.Inf(1)
		if e.Low != nil {
			r.low = *e.Low
		}
		if e.High != nil {
			r.high = *e.High
		}
	}
	return r
}

// top returns the highest value that an axis needs for the readings.
func top(readings []reading) (high float64) {
	for _, r := range readings {
		high = max(high, r.value)
		if !math.IsInf(r.high, 1) {
			high = max(high, r.high)
		}
	}
	return high
}

// drawInterval draws an error bar. place gives the point of a value, and across is half of a cap.
// An open end has no cap, and reaches zero or limit.
func (r reading) drawInterval(c *draw.Canvas, pen draw.LineStyle, limit float64, across vg.Point, place func(float64) vg.Point) {
	if r.low == r.high {
		return
	}
	lines := [][]vg.Point{{place(max(r.low, 0)), place(min(r.high, limit))}}
	for _, end := range []float64{r.low, r.high} {
		if !math.IsInf(end, 0) {
			lines = append(lines, []vg.Point{place(end).Sub(across), place(end).Add(across)})
		}
	}
	c.StrokeLines(pen, lines...)
}
