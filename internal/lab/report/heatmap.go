package report

import (
	"fmt"
	"image/color"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// heatMaps has a figure for each measure that is not zero throughout, with a panel for each run.
func heatMaps(r *lab.Report) (all []figure) {
	var columns, rows []string
	place := func(names *[]string, name string) int {
		if !slices.Contains(*names, name) {
			*names = append(*names, name)
		}
		return slices.Index(*names, name)
	}
	var at []cellPlace
	for _, c := range r.Cases {
		at = append(at, cellPlace{place(&columns, c.Value), place(&rows, c.Value2)})
	}
	caption := "Darker is higher, on one scale for all runs. The values stand in the order given."
	if r.Seeds > 1 {
		caption += " Each cell is the median of the seeds."
	}
	for _, m := range measuresOf(r.Cases[0]) {
		readings := make([][]reading, len(r.Cases[0].Runs))
		var high float64
		for i := range readings {
			for _, c := range r.Cases {
				one := read(&c.Runs[i], m.figure)
				readings[i], high = append(readings[i], one), max(high, one.value)
			}
		}
		if high == 0 {
			continue
		}
		u := m.unitFor(high)
		f := figure{title: m.title, caption: caption}
		for i, v := range r.Cases[0].Runs {
			p := newPanel(fmt.Sprintf("%s (%s): %s", m.title, u.name, v.Label), r.Sweep, strings.Join(wrap(sans(9), r.Sweep2, plotHeight-40, 2), "\n"))
			p.Add(heatMap{at, readings[i], high, u.factor})
			p.rows(rows)
			p.categories(columns)
			for _, share := range []float64{0, 0.5, 1} {
				p.legend = append(p.legend, key{number(share*high*u.factor, 3), swatch{heat(share)}})
			}
			f.panels = append(f.panels, p)
		}
		all = append(all, f)
	}
	return all
}

// rows puts names at 0, 1, 2 and so on of the vertical axis, and makes room for them.
func (p *panel) rows(names []string) {
	const widest, rowHeight, axisHeight vg.Length = 60, 13, 35
	ticks := make([]plot.Tick, len(names))
	for i, name := range names {
		ticks[i] = plot.Tick{Value: float64(i), Label: strings.Join(wrap(p.Y.Tick.Label, name, widest, 1), "")}
	}
	p.height = max(p.height, axisHeight+rowHeight*vg.Length(len(names)))
	p.Y.Min, p.Y.Max, p.Y.Tick.Marker = -0.5, float64(len(names))-0.5, plot.ConstantTicks(ticks)
}

type cellPlace struct{ column, row int }

// heatMap has a cell for each reading, with its number where that fits.
type heatMap struct {
	at           []cellPlace
	readings     []reading
	high, factor float64
}

func (h heatMap) Plot(c draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&c)
	for i, r := range h.readings {
		column, row := float64(h.at[i].column), float64(h.at[i].row)
		box := draw.Canvas{Canvas: c.Canvas, Rectangle: vg.Rectangle{
			Min: vg.Point{X: x(column-0.5) + 0.4, Y: y(row-0.5) + 0.4}, Max: vg.Point{X: x(column+0.5) - 0.4, Y: y(row+0.5) - 0.4},
		}}
		fill, text, label := swatch{tint}, "–", sans(8)
		switch {
		case r.never:
			text = "never"
		case r.known:
			fill, text = swatch{heat(r.value / h.high)}, number(r.value*h.factor, 3)
			if r.value > 0.6*h.high {
				label.Color = color.White
			}
		}
		fill.Thumbnail(&box)
		label.XAlign = draw.XCenter
		label.Font.Size *= min(1, (box.Size().X-2)/textWidth(label, text))
		const smallestLegible = 5
		if label.Font.Size >= smallestLegible {
			drawLines(&box, label, box.Center().Add(vg.Point{Y: lineHeight / 2}), []string{text})
		}
	}
}

// heat goes from pale to dark blue as a share goes from 0 to 1, so it reads without colour too.
func heat(share float64) color.Color {
	mix := func(pale, dark float64) uint8 { return uint8(pale + share*(dark-pale)) }
	return color.RGBA{mix(0xea, 0x08), mix(0xf3, 0x45), mix(0xfb, 0x8c), 0xff}
}

type swatch struct{ color color.Color }

// Thumbnail fills the canvas.
func (s swatch) Thumbnail(c *draw.Canvas) {
	c.SetColor(s.color)
	c.Fill(c.Path())
}
