package report

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/plot"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// headroom is the height of an axis over that of its data. The marks go there.
const headroom = 1.3

// chart is one view of a case over time, with a panel for each run, on equal axes.
type chart struct {
	title, caption, unit string
	logarithmic          bool
	// ceiling, unless zero, cuts off the traces.
	ceiling float64
	// ofFirstFlow adds that flow's marks, and ends the time axis soon after the flow.
	ofFirstFlow bool
	// traces returns those of a run, the last on top. One without a name is left out of the legend.
	traces func(run) []namedTrace
}

type namedTrace struct {
	name string
	trace
}

// figure has no panels if no run has a point.
func (ch chart) figure(c lab.Case) figure {
	f := figure{title: ch.title, caption: ch.caption}
	end := c.Duration
	if ch.ofFirstFlow || c.Runs[0].Flows == 1 {
		end = firstFlowEnd(c)
		if c.Runs[0].Flows > 1 {
			f.title += " of the first flow"
		}
	}
	var values []lab.Point
	for _, r := range runsOf(c) {
		p := newPanel(r.Label, "Time, s", ch.unit)
		gaps := bands(slices.DeleteFunc(slices.Clone(c.Interruptions), func(i lab.Interruption) bool { return i.From >= end }))
		p.Add(gaps)
		cut := peak{cutAt: cmp.Or(ch.ceiling, math.Inf(1))}
		for _, t := range ch.traces(r) {
			for _, point := range t.points {
				if t.shape != filled && point.Value > cut.Value {
					cut.Point = point
				}
			}
			t.points = mapped(t.points, func(v float64) float64 { return min(v, cut.cutAt) })
			p.Add(t)
			values = append(values, t.points...)
			if t.name != "" && len(t.points) > 0 {
				p.legend = append(p.legend, key{t.name, t})
			}
		}
		if cut.Value > cut.cutAt {
			p.Add(cut)
		}
		if len(gaps) > 0 {
			p.legend = append(p.legend, key{"path interrupted", gaps})
		}
		if ch.ofFirstFlow {
			p.addMarks(r.Series.Marks)
		}
		linear(&p.X, end)
		f.panels = append(f.panels, p)
	}
	if len(values) == 0 {
		return figure{}
	}
	for _, p := range f.panels {
		ch.fit(&p.Y, values)
	}
	return f
}

func (p *panel) addMarks(all marks) {
	p.Add(all)
	for _, m := range markers {
		if slices.ContainsFunc(all, func(mark lab.Mark) bool { return mark.Kind == m.kind }) {
			p.legend = append(p.legend, key{string(m.kind), m})
		}
	}
}

// firstFlowEnd returns a time soon after the first flow has completed in every run, or else the case's duration.
func firstFlowEnd(c lab.Case) (end float64) {
	for _, r := range c.Runs {
		if len(r.PerFlow) == 0 || r.PerFlow[0].CompletedAfter == nil || len(r.Series.Sent) == 0 {
			return c.Duration
		}
		// The flow had started when it sent its first segment.
		end = max(end, r.Series.Sent[0].At+*r.PerFlow[0].CompletedAfter)
	}
	return min(1.1*end, c.Duration)
}

func (ch chart) fit(axis *plot.Axis, values []lab.Point) {
	high := cmp.Or(highest(values), 1)
	if !ch.logarithmic {
		linear(axis, high*headroom)
		return
	}
	low := high / 10
	for _, p := range values {
		low = min(low, p.Value)
	}
	low = math.Pow(10, math.Floor(math.Log10(low)))
	logarithmic(axis, low, low*math.Pow(high/low, headroom))
}

func highest(points []lab.Point) (high float64) {
	for _, p := range points {
		high = max(high, p.Value)
	}
	return high
}

func highestOf(c lab.Case, series func(lab.Series) []lab.Point) (high float64) {
	for _, r := range c.Runs {
		high = max(high, highest(series(r.Series)))
	}
	return high
}

func mapped(points []lab.Point, change func(float64) float64) []lab.Point {
	points = slices.Clone(points)
	for i := range points {
		points[i].Value = change(points[i].Value)
	}
	return points
}

func scaled(points []lab.Point, factor float64) []lab.Point {
	return mapped(points, func(v float64) float64 { return v * factor })
}

// positive leaves out the time before the first sample.
func positive(points []lab.Point) []lab.Point {
	return slices.DeleteFunc(slices.Clone(points), func(p lab.Point) bool { return p.Value <= 0 })
}
