package report

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/plot"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// headroom is the height of an axis over that of its data. The marks go there.
const headroom = 1.2

// chart is one view of a case's history, off beside on and on equal axes.
type chart struct {
	title, caption, unit string
	logarithmic          bool
	names                []string
	// traces returns a trace for each name.
	traces func(lab.Series) []trace
}

func goodputFigure(c lab.Case) figure {
	return chart{
		title: "Goodput", caption: "The rate at which the receiving application reads.",
		unit: "Mbit/s", names: []string{"goodput"},
		traces: func(s lab.Series) []trace { return []trace{{s.Goodput, averaged, blue}} },
	}.figure(c)
}

func sequenceFigure(c lab.Case) figure {
	unit, perByte := "Offset, MB", 1e-6
	if highest(c.Off.Series.Sent, c.On.Series.Sent) < 1e6 {
		unit, perByte = "Offset, kB", 1e-3
	}
	return chart{
		title: "Time-sequence", caption: "Where in the stream each segment lies. The slope is the sending rate.",
		unit: unit, names: []string{"sent", "resent"},
		traces: func(s lab.Series) []trace {
			return []trace{{scaled(s.Sent, perByte), dotted, blue}, {scaled(s.Resent, perByte), dotted, orange}}
		},
	}.figure(c)
}

func windowFigure(c lab.Case) figure {
	limit := 2 * highest(c.Off.Series.Cwnd, c.On.Series.Cwnd)
	return chart{
		title: "cwnd and ssthresh", caption: "ssthresh is left out while it is unlimited, or above twice the largest cwnd.",
		unit: "Segments", names: []string{"ssthresh", "cwnd"},
		traces: func(s lab.Series) []trace {
			bounded := slices.DeleteFunc(slices.Clone(s.Ssthresh), func(p lab.Point) bool { return p.Value > limit })
			return []trace{{bounded, dotted, orange}, {s.Cwnd, held, blue}}
		},
	}.figure(c)
}

func timerFigure(c lab.Case) figure {
	return chart{
		title: "RTT and RTO", caption: "The smoothed round trip and the retransmission timeout, on a logarithmic scale.",
		unit: "Seconds", logarithmic: true, names: []string{"RTT", "RTO"},
		traces: func(s lab.Series) []trace {
			return []trace{{positive(s.RTT), held, blue}, {positive(s.RTO), held, orange}}
		},
	}.figure(c)
}

func (ch chart) figure(c lab.Case) figure {
	f := figure{title: ch.title, caption: ch.caption}
	var values []lab.Point
	for i, series := range []lab.Series{c.Off.Series, c.On.Series} {
		p := newPanel([]string{"Extensions off", "Extensions on"}[i], "Time, s", ch.unit)
		p.Add(bands(c.Interruptions))
		for _, t := range ch.traces(series) {
			p.Add(t)
			values = append(values, t.points...)
		}
		p.Add(marks(series.Marks))
		p.X.Min, p.X.Max = 0, cmp.Or(c.Duration, 1)
		f.panels[i] = p
	}
	for _, p := range f.panels {
		ch.fit(&p.Y, values)
	}

	for i, t := range ch.traces(lab.Series{}) {
		f.legend = append(f.legend, key{ch.names[i], t})
	}
	if len(c.Interruptions) > 0 {
		f.legend = append(f.legend, key{"path interrupted", bands{}})
	}
	for _, m := range markers {
		if slices.ContainsFunc(slices.Concat(c.Off.Series.Marks, c.On.Series.Marks), func(mark lab.Mark) bool { return mark.Kind == m.kind }) {
			f.legend = append(f.legend, key{string(m.kind), m})
		}
	}
	return f
}

func (ch chart) fit(axis *plot.Axis, values []lab.Point) {
	high := cmp.Or(highest(values), 1)
	if !ch.logarithmic {
		axis.Min, axis.Max = 0, high*headroom
		return
	}
	low := high / 10
	for _, p := range values {
		low = min(low, p.Value)
	}
	axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.TickerFunc(decadeTicks)
	axis.Min = math.Pow(10, math.Floor(math.Log10(low)))
	axis.Max = axis.Min * math.Pow(high/axis.Min, headroom)
}

func highest(series ...[]lab.Point) (high float64) {
	for _, p := range slices.Concat(series...) {
		high = max(high, p.Value)
	}
	return high
}

func scaled(points []lab.Point, factor float64) []lab.Point {
	points = slices.Clone(points)
	for i := range points {
		points[i].Value *= factor
	}
	return points
}

// positive leaves out the time before the first sample.
func positive(points []lab.Point) []lab.Point {
	return slices.DeleteFunc(slices.Clone(points), func(p lab.Point) bool { return p.Value <= 0 })
}
