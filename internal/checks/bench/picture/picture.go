// Package picture draws where this stack wins, ties and loses against Linux.
package picture

import (
	"fmt"
	"image/color"
	"io"
	"math"
	"os"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Command is `bench plot`. It reads the Markdown that `bench paths` or `bench random` prints, and writes SVG.
func Command() func() error {
	return func() error {
		text, err := io.ReadAll(os.Stdin)
		if err != nil {
			return err
		}
		if lines := readTable(string(text)); len(lines) > 0 && lines[0]["Seed"] != "" {
			return writeDistribution(os.Stdout, lines)
		}
		rows, err := readRows(string(text))
		if err != nil {
			return err
		}
		return writePicture(os.Stdout, rows)
	}
}

const (
	width, lineHeight vg.Length = 720, 13
	// The heading and the legend stand above the rows, and the axes' numbers below.
	linesAbove, linesBelow = 3.5, 2
)

var (
	ink   = color.Gray{0x28}
	rule  = draw.LineStyle{Color: color.Gray{0xdd}, Width: 0.5}
	marks = [len(senders)]draw.GlyphStyle{
		cubic: {Color: color.RGBA{0xe6, 0x9f, 0x00, 0xff}, Radius: 3.5, Shape: draw.BoxGlyph{}},
		bbr:   {Color: color.RGBA{0x00, 0x9e, 0x73, 0xff}, Radius: 4, Shape: draw.PyramidGlyph{}},
		ours:  {Color: color.RGBA{0x00, 0x72, 0xb2, 0xff}, Radius: 2.5, Shape: draw.CircleGlyph{}},
	}
	labels = [len(senders)]string{cubic: "Linux's CUBIC", bbr: "Linux's BBR", ours: "uto-stack"}
)

// panel is one column of the picture, with a mark for each sender on each row.
type panel struct {
	title       string
	left, right vg.Length
	ticks       []float64
	scale       func(float64) float64
	value       func(r row, sender int) float64
}

var panels = []panel{{
	title: "Goodput, % of the best of the three", left: 275, right: 465,
	ticks: []float64{0, 25, 50, 75, 100},
	scale: func(v float64) float64 { return v / 100 },
	value: func(r row, sender int) float64 {
		return 100 * r.goodput[sender] / max(r.goodput[cubic], r.goodput[bbr], r.goodput[ours])
	},
}, {
	title: "Median wait in the queue, ms", left: 495, right: 705,
	ticks: []float64{0, 10, 100, 1000},
	scale: func(v float64) float64 { return math.Log1p(v) / math.Log1p(2000) },
	value: func(r row, sender int) float64 { return r.wait[sender] },
}}

func (p panel) x(value float64) vg.Length {
	return p.left + (p.right-p.left)*vg.Length(min(p.scale(value), 1))
}

// sheet is a canvas whose lines count from the top.
type sheet struct{ draw.Canvas }

func (s sheet) y(line float64) vg.Length { return s.Max.Y - vg.Length(line)*lineHeight }

func (s sheet) text(x vg.Length, line float64, align draw.XAlignment, size vg.Length, text string) {
	s.FillText(draw.TextStyle{
		Color: ink, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		XAlign: align, YAlign: draw.YCenter, Handler: plot.DefaultTextHandler,
	}, vg.Point{X: x, Y: s.y(line) + 1}, text)
}

func writePicture(w io.Writer, rows []row) error {
	lines := linesOf(rows)
	last := lines[len(lines)-1]
	s, canvas := newSheet(last + linesBelow)
	s.drawFrame(last)
	for i, r := range rows {
		if i == 0 || r.verdict() != rows[i-1].verdict() {
			s.StrokeLine2(rule, 8, s.y(lines[i]-1), width-8, s.y(lines[i]-1))
			s.text(8, lines[i], draw.XLeft, 12, r.verdict())
		}
		s.drawRow(r, lines[i])
	}
	return writeSVG(w, canvas)
}

func newSheet(lines float64) (sheet, *vgsvg.Canvas) {
	canvas := vgsvg.New(width, vg.Length(lines)*lineHeight)
	s := sheet{draw.New(canvas)}
	s.SetColor(color.White)
	s.Fill(s.Path())
	return s, canvas
}

func writeSVG(w io.Writer, canvas *vgsvg.Canvas) error {
	var svg strings.Builder
	if _, err := canvas.WriteTo(&svg); err != nil {
		return err
	}
	// The font is not embedded. Those that stand in for it have the same widths.
	_, err := io.WriteString(w, strings.ReplaceAll(svg.String(), "font-family:Liberation Sans", "font-family:Liberation Sans,Arial,Helvetica,sans-serif"))
	return err
}

// linesOf leaves a line free between the verdicts.
func linesOf(rows []row) (lines []float64) {
	line := linesAbove
	for i, r := range rows {
		if i > 0 && r.verdict() != rows[i-1].verdict() {
			line++
		}
		line++
		lines = append(lines, line)
	}
	return lines
}

func (s sheet) drawLegend() {
	for sender, label := range labels {
		x := panels[0].left + 110*vg.Length(sender)
		s.DrawGlyph(marks[sender], vg.Point{X: x + 4, Y: s.y(1)})
		s.text(x+13, 1, draw.XLeft, 10, label)
	}
}

func (s sheet) drawFrame(last float64) {
	s.drawLegend()
	s.text(panels[0].left-15, linesAbove-0.8, draw.XRight, 10, "Ours ÷ Linux")
	for _, p := range panels {
		s.text(p.left, linesAbove-0.8, draw.XLeft, 10, p.title)
		for _, tick := range p.ticks {
			s.StrokeLine2(rule, p.x(tick), s.y(linesAbove), p.x(tick), s.y(last+0.6))
			s.text(p.x(tick), last+1.2, draw.XCenter, 9, fmt.Sprint(tick))
		}
	}
}

func (s sheet) drawRow(r row, line float64) {
	ratio := fmt.Sprintf("%.2f ×", r.ratio())
	if math.IsInf(r.ratio(), 1) {
		ratio = "Linux stalls"
	}
	s.text(65, line, draw.XLeft, 10, r.name)
	s.text(panels[0].left-15, line, draw.XRight, 10, ratio)
	for _, p := range panels {
		s.StrokeLine2(rule, p.left, s.y(line), p.right, s.y(line))
		for sender, mark := range marks {
			if r.goodput[sender] > 0 || p.title == panels[0].title { // A sender that stalls has no wait.
				s.DrawGlyph(mark, vg.Point{X: p.x(p.value(r, sender)), Y: s.y(line)})
			}
		}
	}
}
