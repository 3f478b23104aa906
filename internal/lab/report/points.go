package report

import (
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// points is a run's readings at some places on the horizontal axis, with their error bars.
type points struct {
	style
	at       []float64
	readings []reading
	factor   float64
	joined   bool
	// shift moves them sideways, off those of other runs.
	shift vg.Length
}

// pointsPanel plots a measure. readings has a list for each run, with an entry for each of at.
// It returns nil if they are all zero or unknown.
func pointsPanel(m measure, x string, runs []run, at []float64, readings [][]reading, numeric bool) *panel {
	high := top(slices.Concat(readings...))
	if high == 0 {
		return nil
	}
	u := m.unitFor(high)
	p := newPanel(m.title, x, u.name)
	for i, r := range runs {
		layer := points{style: r.style, at: at, readings: readings[i], factor: u.factor, joined: numeric}
		if !numeric {
			apart := min(2*glyphRadius+1, 0.8*dataWidth/vg.Length(len(at)*len(runs)))
			layer.shift = apart * (vg.Length(i) - vg.Length(len(runs)-1)/2)
		}
		p.Add(layer)
	}
	linear(&p.Y, high*u.factor*1.08)
	if slices.ContainsFunc(slices.Concat(readings...), func(r reading) bool { return r.never }) {
		ticks := roundTicks(0, p.Y.Max)
		p.Y.Max *= 1.15
		p.Y.Tick.Marker = plot.ConstantTicks(append(ticks, plot.Tick{Value: p.Y.Max, Label: "never"}))
	}
	p.legend = legendOf(runs)
	return p
}

func (s points) Plot(c draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&c)
	lines := [][]vg.Point{nil}
	for i, r := range s.readings {
		if r.never {
			s.mark(&c, vg.Point{X: x(s.at[i]) + s.shift, Y: c.Max.Y})
		}
		if !r.known {
			lines = append(lines, nil)
			continue
		}
		place := func(v float64) vg.Point { return vg.Point{X: x(s.at[i]) + s.shift, Y: y(v * s.factor)} }
		r.drawInterval(&c, draw.LineStyle{Color: s.color, Width: 0.7}, p.Y.Max/s.factor, vg.Point{X: 2.5}, place)
		s.mark(&c, place(r.value))
		lines[len(lines)-1] = append(lines[len(lines)-1], place(r.value))
	}
	if s.joined {
		c.StrokeLines(s.pen(), lines...)
	}
}
