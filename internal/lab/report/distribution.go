package report

import (
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// distributionsFigure shows how the packets and the flows of each run differ.
// seed, unless empty, says which of several the flows are from.
func distributionsFigure(c lab.Case, seed string) figure {
	f, runs := figure{title: "Distributions"}, runsOf(c)
	add := func(p *panel, caption string) {
		if p != nil {
			f.panels, f.caption = append(f.panels, p), f.caption+caption
		}
	}
	add(percentilesPanel("Wait in the queue", "queue_wait", runs), "The waits are those of packets with data, in both directions, during the measured interval. ")
	if runs[0].Flows < 2 {
		return f
	}
	add(cdfPanel(measure{title: "Completion time" + seed, unitName: "s"}, runs, func(f lab.FlowOutcome) *float64 { return f.CompletedAfter }),
		"A flow's completion time runs from its start to its last byte. A curve ends below 100% if some flows did not complete. ")
	if len(runs[0].PerFlow) > 0 && runs[0].PerFlow[0].GoodputSeries == nil {
		add(cdfPanel(measure{title: "Each flow's goodput" + seed, unitName: "Mbit/s"}, runs, func(f lab.FlowOutcome) *float64 { return &f.Goodput }),
			"A flow's goodput is taken over the whole measured interval, even if the flow was shorter.")
	}
	return f
}

// classesFigure has a panel for each class of flows.
func classesFigure(c lab.Case) figure {
	f := figure{title: "Completion time by class", caption: "A class is the flows of one name. Only those that completed count, so read their number in the table."}
	for _, class := range plottedClasses(c) {
		p := percentilesPanel(class.Name, class.Metric("completion"), runsOf(c))
		if p != nil {
			f.panels = append(f.panels, p)
		}
	}
	return f
}

func percentilesPanel(title, metric string, runs []run) *panel {
	readings := make([][]reading, len(runs))
	for i, r := range runs {
		for _, name := range []string{"p50_s", "p95_s", "p99_s", "max_s"} {
			readings[i] = append(readings[i], read(r.Variant, metric+"."+name))
		}
	}
	p := pointsPanel(measure{title: title, unitName: "s"}, "Percentile", runs, []float64{0, 1, 2, 3}, readings, false)
	if p != nil {
		p.categories([]string{"50th", "95th", "99th", "longest"})
	}
	return p
}

// cdfPanel returns nil if the flows of all runs have one value, or none.
func cdfPanel(m measure, runs []run, value func(lab.FlowOutcome) *float64) *panel {
	curves := make([]cdf, len(runs))
	var all []float64
	for i, r := range runs {
		curves[i] = cdf{style: r.style, total: len(r.PerFlow), phase: (float64(i) + 0.5) / float64(len(runs))}
		for _, f := range r.PerFlow {
			if v := value(f); v != nil {
				curves[i].values = append(curves[i].values, *v)
			}
		}
		slices.Sort(curves[i].values)
		all = append(all, curves[i].values...)
	}
	if len(all) == 0 || slices.Min(all) == slices.Max(all) {
		return nil
	}
	u := m.unitFor(slices.Max(all))
	p := newPanel(m.title, u.name, "Flows at or below, %")
	for _, curve := range curves {
		curve.factor = u.factor
		p.Add(curve)
	}
	fitX(&p.X, slices.Min(all)*u.factor, slices.Max(all)*u.factor)
	linear(&p.Y, 104)
	p.legend = legendOf(runs)
	return p
}

// cdf is the share of total flows whose value is at most x. Its size depends on the panel's, and not on the flows.
type cdf struct {
	style
	// values are sorted.
	values []float64
	total  int
	factor float64
	// phase, from 0 to 1, keeps its glyphs off those of a curve that it covers.
	phase float64
}

func (d cdf) Plot(c draw.Canvas, p *plot.Plot) {
	if len(d.values) == 0 {
		return
	}
	x, y := p.Transforms(&c)
	// corner is where the curve has risen to a number of flows, at the value of flow i.
	corner := func(i int, flows float64) vg.Point {
		return snap(x(d.values[i]*d.factor), y(100*flows/float64(d.total)))
	}
	steps := []vg.Point{corner(0, 0)}
	for i := range d.values {
		steps = append(steps, corner(i, float64(i+1)))
	}
	steps = slices.Compact(append(steps, snap(c.Max.X, steps[len(steps)-1].Y)))
	c.StrokeLines(d.pen(), trace{shape: held}.stairs(steps, c.Min.X))
	const glyphs = 3
	for i := range glyphs {
		flows := (float64(i) + d.phase) / glyphs * float64(len(d.values))
		d.mark(&c, corner(int(flows), flows))
	}
}
