package report

import (
	"image/color"
	"slices"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

func rgb(hex uint32) color.Color {
	return color.RGBA{uint8(hex >> 16), uint8(hex >> 8), uint8(hex), 0xff}
}

var (
	ink   = color.Gray{0x28}
	grey  = color.Gray{0x80}
	shade = color.Gray{0xde}
	rule  = color.Gray{0xee}
	tint  = rgb(0xfdf1d8)
)

// style is how a run or a flow looks. Its dashes and its glyph tell it from the others without colour.
type style struct {
	color  color.Color
	dashes []vg.Length
	glyph  glyph
}

// The hues are from the palettes of Okabe and Ito and of Paul Tol, which are made for colour-blind readers.
var styles = []style{
	{rgb(0x0072b2), nil, ring.solid()},
	{rgb(0x009e73), []vg.Length{5, 1.5}, triangle},
	{rgb(0xd55e00), []vg.Length{1.8, 0.9}, square},
	{rgb(0xcc79a7), []vg.Length{6, 1.5, 1.5, 1.5}, diamond.solid()},
	{rgb(0x332288), []vg.Length{3, 2.5}, cross},
	{rgb(0xe69f00), []vg.Length{10, 2}, square.solid()},
	{rgb(0x882255), []vg.Length{5, 1, 1, 1, 1, 1}, ring},
	{rgb(0x56b4e9), []vg.Length{1, 2.5}, plus},
	{rgb(0x117733), []vg.Length{8, 1.5, 3, 1.5}, triangle.solid()},
	{rgb(0x999933), []vg.Length{1, 1, 1, 3}, diamond},
	{rgb(0xaa4499), []vg.Length{4, 1, 4, 4}, wedge.solid()},
	{rgb(0x000000), []vg.Length{12, 1.5, 1.5, 1.5}, wedge},
}

func (s style) pen() draw.LineStyle {
	return draw.LineStyle{Color: s.color, Width: 1.3, Dashes: s.dashes}
}

func (s style) mark(c *draw.Canvas, at vg.Point) { s.glyph.draw(c, s.color, at) }

// Thumbnail draws the style's line, with its glyph.
func (s style) Thumbnail(c *draw.Canvas) {
	c.StrokeLine2(s.pen(), c.Min.X, c.Center().Y, c.Max.X, c.Center().Y)
	s.mark(c, c.Center())
}

type standardRun struct {
	scenario.Variant
	meaning string
}

// standardRuns are in the order of their styles, so that each looks the same in every report.
var standardRuns = []standardRun{
	{scenario.With, "the scenario as it is written, on uto-stack's TCP, with UTO, Eifel, LMDR and ECN as the scenario sets them."},
	{scenario.Without, "uto-stack's loss recovery and congestion control, with UTO, Eifel, LMDR and ECN off. Neither end is told of a move or of the end of an outage."},
	{scenario.Stock, "gVisor's own TCP, without uto-stack's changes. It has no BBR, so a flow that would use BBR runs CUBIC."},
}

// run is a variant with its look.
type run struct {
	*lab.Variant
	style
	// meaning is empty for a scenario's own variant.
	meaning string
}

func runsOf(c lab.Case) []run {
	runs, free := make([]run, len(c.Runs)), slices.Clone(styles)
	for i := range c.Runs {
		v := &c.Runs[i]
		runs[i].Variant = v
		if n := slices.IndexFunc(standardRuns, func(s standardRun) bool { return s.Name == v.Name && s.Label == v.Label }); n >= 0 {
			runs[i].style, runs[i].meaning, free[n] = styles[n], standardRuns[n].meaning, style{}
		}
	}
	free = slices.DeleteFunc(free, func(s style) bool { return s.color == nil })
	own := 0
	for i := range runs {
		if runs[i].meaning == "" {
			runs[i].style = free[own%len(free)]
			own++
		}
	}
	return runs
}

// flowStyle avoids the colours of the standard runs, and starts with the dashes that are easiest to follow.
func flowStyle(index int) style {
	const firstColor = 4
	return style{color: styles[(firstColor+index)%len(styles)].color, dashes: styles[index%len(styles)].dashes}
}

func legendOf(runs []run) (legend []key) {
	for _, r := range runs {
		legend = append(legend, key{r.Label, r.style})
	}
	return legend
}
