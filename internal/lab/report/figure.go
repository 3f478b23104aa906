package report

import (
	"image/color"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// A panel is as wide as a column of a two-column paper, in points.
const (
	panelWidth, plotHeight vg.Length = 252, 160
	margin                 vg.Length = 6
	innerWidth                       = panelWidth - 2*margin
	// dataWidth is about what the vertical axis leaves.
	dataWidth = innerWidth - 44
)

// figure is some panels under one caption.
type figure struct {
	title, caption string
	panels         []*panel
}

// panel is one plot with all that is needed to read it, so that it can be taken from the page.
type panel struct {
	*plot.Plot
	title  string
	height vg.Length
	legend []key
}

type key struct {
	name string
	plot.Thumbnailer
}

func newPanel(title, x, y string) *panel {
	p := plot.New()
	p.BackgroundColor = nil
	p.X.Label.Text, p.Y.Label.Text = strings.Join(wrap(sans(9), x, dataWidth, mostLines), "\n"), y
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = sans(9).Font, sans(8.5).Font
		axis.Label.Padding, axis.Padding, axis.Tick.Length = 3, 0, 4
	}
	p.Add(&plotter.Grid{Horizontal: draw.LineStyle{Color: rule, Width: 0.5}})
	return &panel{Plot: p, title: title, height: plotHeight}
}

func (p *panel) titleLines() []string { return wrap(sans(10), p.title, innerWidth, mostLines) }

// titleHeight is that of the longest title, so that the plots of a figure line up.
func (f figure) titleHeight() (height vg.Length) {
	for _, p := range f.panels {
		height = max(height, linesHigh(len(p.titleLines())))
	}
	return height + 5
}

// svg draws some panels of the figure in a row, over one legend.
func (f figure) svg(panels []*panel, legend []key) (string, error) {
	width, title := vg.Length(len(panels))*panelWidth, f.titleHeight()
	keys, legendHeight := layOut(legend, width-2*margin)
	return drawSVG(width, title+panels[0].height+legendHeight+2*margin, func(whole draw.Canvas) {
		whole.SetColor(color.White)
		whole.Fill(whole.Path())
		for i, p := range panels {
			left := vg.Length(i) * panelWidth
			c := draw.Crop(whole, left+margin, left+panelWidth-width-margin, margin+legendHeight, -margin-title)
			heading, lines := sans(10), p.titleLines()
			heading.XAlign = draw.XCenter
			drawLines(&c, heading, vg.Point{X: c.Center().X, Y: c.Max.Y + 5 + linesHigh(len(lines))}, lines)
			p.Draw(c)
		}
		for _, k := range keys {
			k.draw(whole, vg.Point{X: margin, Y: margin + legendHeight})
		}
	})
}

// drawSVG returns an svg element, which serves in a page and as a file.
func drawSVG(width, height vg.Length, paint func(draw.Canvas)) (string, error) {
	canvas := vgsvg.New(width, height)
	paint(draw.New(canvas))
	var text strings.Builder
	if _, err := canvas.WriteTo(&text); err != nil {
		return "", err
	}
	_, element, _ := strings.Cut(text.String(), "<svg")
	return "<svg " + withAnyFont(strings.TrimSpace(element)), nil
}
