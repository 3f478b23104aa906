package report

import (
	"image/color"
	"math"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

const glyphRadius vg.Length = 3

// glyph is a regular polygon, or only its diagonals. The library's glyphs are
// too few for a dozen runs, and their outlines too faint in print.
type glyph struct {
	corners int
	// angle is that of the first corner, in degrees.
	angle         float64
	filled, spoke bool
}

var (
	ring     = glyph{corners: 12}
	square   = glyph{corners: 4, angle: 45}
	diamond  = glyph{corners: 4}
	triangle = glyph{corners: 3, angle: 90}
	wedge    = glyph{corners: 3, angle: 270}
	cross    = glyph{corners: 4, angle: 45, spoke: true}
	plus     = glyph{corners: 4, spoke: true}
)

func (g glyph) solid() glyph {
	g.filled = true
	return g
}

func (g glyph) draw(c *draw.Canvas, hue color.Color, at vg.Point) {
	// A polygon with few corners needs a longer radius to look as large.
	radius := glyphRadius * (0.6 + 2/vg.Length(g.corners))
	var path vg.Path
	for i := range g.corners {
		sin, cos := math.Sincos(2 * math.Pi * (g.angle/360 + float64(i)/float64(g.corners)))
		corner := at.Add(vg.Point{X: vg.Length(cos), Y: vg.Length(sin)}.Scale(radius))
		if g.spoke {
			path.Move(at)
		} else if i == 0 {
			path.Move(corner)
			continue
		}
		path.Line(corner)
	}
	path.Close()
	c.SetLineStyle(draw.LineStyle{Color: hue, Width: 0.9})
	if g.filled {
		c.Fill(path)
	}
	c.Stroke(path)
}
