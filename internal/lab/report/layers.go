package report

import (
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// The layers of a panel. Unlike the library's plotters they leave the axes
// alone, and draw no finer than the eye resolves, which keeps a page small.

// snap rounds to half a point, so that coordinates are short and repeats show.
func snap(x, y vg.Length) vg.Point {
	return vg.Point{X: vg.Length(math.Round(2*float64(x)) / 2), Y: vg.Length(math.Round(2*float64(y)) / 2)}
}

type shape uint8

const (
	// held keeps each value until the next.
	held shape = iota
	// averaged gives each value to the interval that ends at it.
	averaged
	// filled is like averaged, and shades all that is below.
	filled
	dotted
	// ticked draws upright strokes, which stand out among dots.
	ticked
)

// trace is a series.
type trace struct {
	points []lab.Point
	shape  shape
	style
}

func (t trace) Plot(c draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&c)
	var points []vg.Point
	for _, point := range t.points {
		if point.At <= p.X.Max || t.shape == averaged || t.shape == filled {
			points = append(points, snap(x(min(point.At, p.X.Max)), y(min(max(point.Value, p.Y.Min), p.Y.Max))))
		}
	}
	points = slices.Compact(points)
	switch {
	case len(points) == 0:
	case t.shape == dotted || t.shape == ticked:
		t.drawDots(c, points)
	case t.shape == filled:
		c.FillPolygon(t.color, append(t.stairs(points, c.Min.X), snap(points[len(points)-1].X, c.Min.Y), snap(c.Min.X, c.Min.Y)))
	default:
		c.StrokeLines(t.pen(), t.stairs(points, c.Min.X))
	}
}

func (t trace) stairs(points []vg.Point, origin vg.Length) (line []vg.Point) {
	if t.shape != held {
		line = append(line, snap(origin, points[0].Y))
	}
	line = append(line, points[0])
	for i, to := range points[1:] {
		corner := vg.Point{X: to.X, Y: points[i].Y}
		if t.shape != held {
			corner = vg.Point{X: points[i].X, Y: to.Y}
		}
		line = extend(extend(line, corner), to)
	}
	return line
}

// extend adds a point to a line, or moves its end if it goes straight on.
func extend(line []vg.Point, to vg.Point) []vg.Point {
	if n := len(line); n >= 2 {
		a, b := line[n-2], line[n-1]
		if a.Y == b.Y && b.Y == to.Y || a.X == b.X && b.X == to.X && (b.Y-a.Y)*(to.Y-b.Y) >= 0 {
			line = line[:n-1]
		}
	}
	return append(line, to)
}

// drawDots makes one path of them all, where glyphs would be an element each.
func (t trace) drawDots(c draw.Canvas, points []vg.Point) {
	size := vg.Point{X: 1.5, Y: 1.5}
	if t.shape == ticked {
		size = vg.Point{X: 0.5, Y: 6}
	}
	var path vg.Path
	drawn := map[vg.Point]bool{}
	for _, p := range points {
		if cell := snap(p.X/2, p.Y/2); !drawn[cell] {
			drawn[cell] = true
			path.Move(p.Sub(vg.Point{Y: size.Y / 2}))
			path.Line(p.Add(vg.Point{Y: size.Y / 2}))
		}
	}
	c.SetLineStyle(draw.LineStyle{Color: t.color, Width: size.X})
	c.Stroke(path)
}

func (t trace) Thumbnail(c *draw.Canvas) {
	switch middle, step := c.Center(), (vg.Point{X: 4}); t.shape {
	case filled:
		c.SetColor(t.color)
		c.Fill(c.Path())
	case dotted, ticked:
		t.drawDots(*c, []vg.Point{middle.Sub(step), middle, middle.Add(step)})
	default:
		c.StrokeLine2(t.pen(), c.Min.X, middle.Y, c.Max.X, middle.Y)
	}
}

// peak writes the height of a trace's highest point, where the trace is cut off at a lower one.
type peak struct {
	lab.Point
	cutAt float64
}

func (k peak) Plot(c draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&c)
	label, at := sans(8), vg.Point{X: x(min(k.At, p.X.Max)), Y: y(k.cutAt) + lineHeight}
	text := "↑" + number(k.Value, 3)
	label.XAlign = draw.XCenter
	at.X = min(max(at.X, c.Min.X+label.Width(text)/2+1), c.Max.X-label.Width(text)/2)
	drawLines(&c, label, at, []string{text})
}

// bands shades the times in which the path carries nothing.
type bands []lab.Interruption

func (b bands) Plot(c draw.Canvas, p *plot.Plot) {
	x, _ := p.Transforms(&c)
	var path vg.Path
	done := c.Min.X
	for _, gap := range b {
		// A handover without a gap still shows.
		from, to := max(x(gap.From), done), min(max(x(gap.To), x(gap.From)+1), c.Max.X)
		if to-from >= 0.5 {
			path = append(path, vg.Rectangle{Min: snap(from, c.Min.Y), Max: snap(to, c.Max.Y)}.Path()...)
			done = to
		}
	}
	c.SetColor(tint)
	c.Fill(path)
}

func (bands) Thumbnail(c *draw.Canvas) {
	c.SetColor(tint)
	c.Fill(c.Path())
}

// marker is how one kind of mark looks. Each has its own row above the data.
// They have no colour, as colours stand for runs.
type marker struct {
	kind  lab.MarkKind
	row   vg.Length
	glyph glyph
}

var markers = []marker{
	{lab.MarkMove, 0, wedge.solid()},
	{lab.MarkTimeout, 1, cross},
	{lab.MarkUndo, 2, ring},
}

func (m marker) draw(c *draw.Canvas, at vg.Point) { m.glyph.draw(c, ink, at) }

func (m marker) Thumbnail(c *draw.Canvas) { m.draw(c, c.Center()) }

type marks []lab.Mark

func (all marks) Plot(c draw.Canvas, p *plot.Plot) {
	x, _ := p.Transforms(&c)
	for _, m := range markers {
		var last vg.Length
		for _, mark := range all {
			if at := x(mark.At); mark.Kind == m.kind && mark.At <= p.X.Max && at-last >= glyphRadius {
				m.draw(&c, snap(at, c.Max.Y-(m.row+0.3)*(2*glyphRadius+1)))
				last = at
			}
		}
	}
}
