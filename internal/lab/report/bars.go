package report

import (
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/uto-stack/uto-stack/internal/lab"
)

const barHeight, barGap vg.Length = 9, 5

// barsFigure has a panel for each measure that is not zero throughout, with a bar for each run.
func barsFigure(c lab.Case) figure {
	f := figure{title: "The runs compared", caption: "Some of the table's figures, each with its value on the right."}
	for _, m := range measuresOf(c) {
		b := bars{runs: runsOf(c)}
		var height vg.Length
		for _, r := range b.runs {
			b.readings, b.labels = append(b.readings, read(r.Variant, m.figure)), append(b.labels, wrap(sans(8.5), r.Label, innerWidth-12, mostLines))
			height += linesHigh(len(b.labels[len(b.labels)-1])) + barHeight + barGap
		}
		high := top(b.readings)
		if high == 0 {
			continue
		}
		b.unit = m.unitFor(high)
		const axisHeight, roomForValues = 30, 1.2
		p := newPanel(m.title, b.unit.name, "")
		p.height = height + axisHeight
		p.Add(b)
		p.HideY()
		linear(&p.X, high*b.unit.factor*roomForValues)
		f.panels = append(f.panels, p)
	}
	return f
}

// bars lie across the panel, each under its run's label, so that a long label fits.
type bars struct {
	runs     []run
	readings []reading
	labels   [][]string
	unit     unit
}

func (b bars) Plot(c draw.Canvas, p *plot.Plot) {
	x, _ := p.Transforms(&c)
	y := c.Max.Y
	for i, r := range b.readings {
		drawLines(&c, sans(8.5), vg.Point{X: c.Min.X, Y: y}, b.labels[i])
		y -= linesHigh(len(b.labels[i]))
		label, at, text := sans(8.5), vg.Point{X: c.Min.X + 12, Y: y + (lineHeight-barHeight)/2}, "not measured"
		switch {
		case r.never:
			text = "never"
		case r.known:
			place := func(v float64) vg.Point { return vg.Point{X: x(v * b.unit.factor), Y: y - barHeight/2} }
			c.SetColor(b.runs[i].color)
			c.Fill(vg.Rectangle{Min: vg.Point{X: c.Min.X, Y: y - barHeight}, Max: vg.Point{X: place(r.value).X, Y: y}}.Path())
			r.drawInterval(&c, draw.LineStyle{Color: ink, Width: 1}, top(b.readings), vg.Point{Y: 3}, place)
			// At the end of an error bar the value would read as that end's.
			label.XAlign, at.X, text = draw.XRight, c.Max.X, number(r.value*b.unit.factor, 3)
		}
		drawLines(&c, label, at, []string{text})
		y -= barHeight + barGap
	}
}
