package report

import (
	"cmp"
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// mostLabels is how many of a sweep's values fit under a panel.
const mostLabels = 7

// sweepFigure spaces the values evenly, as they need not be numbers.
func sweepFigure(r *lab.Report) figure {
	ticks := make([]plot.Tick, len(r.Cases))
	for i, c := range r.Cases {
		if ticks[i].Value = float64(i); i%((len(ticks)+mostLabels-1)/mostLabels) == 0 {
			ticks[i].Label = c.Value
		}
	}
	panel := func(title, unit string, measure func(lab.Outcome) float64) *plot.Plot {
		var off, on plotter.XYs
		for i, c := range r.Cases {
			off = append(off, plotter.XY{X: float64(i), Y: measure(c.Off)})
			on = append(on, plotter.XY{X: float64(i), Y: measure(c.On)})
		}
		p := newPanel(title, r.Sweep, unit)
		p.Add(curve(off, orange, draw.BoxGlyph{})...)
		p.Add(curve(on, blue, draw.CircleGlyph{})...)
		p.X.Min, p.X.Max, p.X.Tick.Marker = -0.5, float64(len(ticks))-0.5, plot.ConstantTicks(ticks)
		p.Y.Min, p.Y.Max = 0, cmp.Or(p.Y.Max, 1)*headroom
		return p
	}
	return figure{
		title: "The sweep", caption: "Each point is one run. The values stand in the order given, evenly spaced.",
		panels: [2]*plot.Plot{
			panel("Goodput", "Mbit/s", func(o lab.Outcome) float64 { return o.Goodput }),
			panel("Resent", "Segments", func(o lab.Outcome) float64 { return float64(o.Resent) }),
		},
		legend: []key{{"extensions off", trace{color: orange}}, {"extensions on", trace{color: blue}}},
	}
}

func curve(points plotter.XYs, hue color.Color, glyph draw.GlyphDrawer) []plot.Plotter {
	return []plot.Plotter{
		&plotter.Line{XYs: points, LineStyle: trace{color: hue}.pen()},
		&plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: hue, Radius: markRadius, Shape: glyph}},
	}
}
