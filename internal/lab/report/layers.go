package report

import (
	"image/color"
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
	dotted
)

// trace is a series.
type trace struct {
	points []lab.Point
	shape  shape
	color  color.Color
}

func (t trace) Plot(c draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&c)
	var points []vg.Point
	for _, point := range t.points {
		if point.Value <= p.Y.Max {
			points = append(points, snap(x(point.At), y(max(point.Value, p.Y.Min))))
		}
	}
	switch points = slices.Compact(points); {
	case len(points) == 0:
	case t.shape == dotted:
		t.drawDots(c, points)
	default:
		c.StrokeLines(t.pen(), t.stairs(points, c.Min.X))
	}
}

func (t trace) pen() draw.LineStyle { return draw.LineStyle{Color: t.color, Width: 1.2} }

func (t trace) stairs(points []vg.Point, origin vg.Length) (line []vg.Point) {
	if t.shape == averaged {
		line = append(line, snap(origin, points[0].Y))
	}
	line = append(line, points[0])
	for i, to := range points[1:] {
		corner := vg.Point{X: to.X, Y: points[i].Y}
		if t.shape == averaged {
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
	const radius vg.Length = 1
	var path vg.Path
	var last vg.Point
	for _, p := range points {
		if step := p.Sub(last); step.Dot(step) >= radius*radius {
			path.Move(p.Sub(vg.Point{X: radius}))
			path.Line(p.Add(vg.Point{X: radius}))
			last = p
		}
	}
	c.SetLineStyle(draw.LineStyle{Color: t.color, Width: 2 * radius})
	c.Stroke(path)
}

func (t trace) Thumbnail(c *draw.Canvas) {
	pen := t.pen()
	if pen.Width = 2; t.shape == dotted {
		pen.Dashes = []vg.Length{2, 2}
	}
	c.StrokeLine2(pen, c.Min.X, c.Center().Y, c.Max.X, c.Center().Y)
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
	c.SetColor(shade)
	c.Fill(path)
}

func (bands) Thumbnail(c *draw.Canvas) {
	c.SetColor(shade)
	c.Fill(c.Path())
}

// marker is how one kind of mark looks. Each has its own row above the data.
type marker struct {
	kind  lab.MarkKind
	row   vg.Length
	color color.Color
	shape draw.GlyphDrawer
}

var markers = []marker{
	{lab.MarkMove, 0, ink, draw.PyramidGlyph{}},
	{lab.MarkTimeout, 1, vermilion, draw.BoxGlyph{}},
	{lab.MarkUndo, 2, green, draw.CircleGlyph{}},
}

const markRadius vg.Length = 3

func (m marker) draw(c *draw.Canvas, at vg.Point) {
	c.DrawGlyph(draw.GlyphStyle{Color: m.color, Radius: markRadius, Shape: m.shape}, at)
}

func (m marker) Thumbnail(c *draw.Canvas) { m.draw(c, c.Center()) }

type marks []lab.Mark

func (all marks) Plot(c draw.Canvas, p *plot.Plot) {
	x, _ := p.Transforms(&c)
	for _, m := range markers {
		var last vg.Length
		for _, mark := range all {
			if at := x(mark.At); mark.Kind == m.kind && at-last >= markRadius {
				m.draw(&c, snap(at, c.Max.Y-(m.row+0.6)*(2*markRadius+1)))
				last = at
			}
		}
	}
}
