package report

import (
	"image/color"
	"math"
	"regexp"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const (
	width, height vg.Length = 720, 230
	legendHeight  vg.Length = 22
	margin        vg.Length = 8
)

// The hues are Okabe and Ito's, which colour-blind readers can tell apart.
var (
	blue      = color.RGBA{0x00, 0x72, 0xb2, 0xff}
	orange    = color.RGBA{0xe6, 0x9f, 0x00, 0xff}
	vermilion = color.RGBA{0xd5, 0x5e, 0x00, 0xff}
	green     = color.RGBA{0x00, 0x9e, 0x73, 0xff}
	ink       = color.Gray{0x28}
	shade     = color.Gray{0xe2}
	rule      = color.Gray{0xee}
)

// figure is two panels side by side, over one legend.
type figure struct {
	title, caption string
	panels         [2]*plot.Plot
	legend         []key
}

type key struct {
	name string
	plot.Thumbnailer
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func newPanel(title, x, y string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.Title.TextStyle.Font, p.Title.Padding = title, sans(12), 4
	p.X.Label.Text, p.Y.Label.Text = x, y
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = sans(10), sans(9)
		axis.Label.Padding, axis.Padding, axis.Tick.Length = 4, 0, 4
		axis.Tick.Marker = plot.TickerFunc(roundTicks)
	}
	p.Add(&plotter.Grid{Horizontal: draw.LineStyle{Color: rule, Width: 0.5}})
	return p
}

// roundTicks steps from zero by 1, 2 or 5 times a power of ten.
func roundTicks(_, high float64) (ticks []plot.Tick) {
	const mostSteps = 7
	step := math.Pow(10, math.Floor(math.Log10(high/mostSteps)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if high <= mostSteps*step*factor {
			step *= factor
			break
		}
	}
	for i := 0.0; i*step <= high; i++ {
		ticks = append(ticks, tick(i*step))
	}
	return ticks
}

func decadeTicks(low, high float64) (ticks []plot.Tick) {
	for power := int(math.Round(math.Log10(low))); math.Pow10(power) <= high; power++ {
		ticks = append(ticks, tick(math.Pow10(power)))
	}
	return ticks
}

func tick(v float64) plot.Tick { return plot.Tick{Value: v, Label: strconv.FormatFloat(v, 'g', 9, 64)} }

var fontFamily = regexp.MustCompile(`(<text [^>]*font-family:)[^;]*`)

// svg returns an svg element, which serves in a page and as a file.
func (f figure) svg() (string, error) {
	canvas := vgsvg.New(width, height)
	whole := draw.New(canvas)
	whole.SetColor(color.White)
	whole.Fill(whole.Path())
	for i, p := range f.panels {
		left := vg.Length(i) * width / 2
		p.Draw(draw.Crop(whole, left+margin, left-width/2-margin, legendHeight, -margin))
	}
	f.drawLegend(whole)

	var text strings.Builder
	if _, err := canvas.WriteTo(&text); err != nil {
		return "", err
	}
	_, element, _ := strings.Cut(text.String(), "<svg")
	// The font is not embedded. Those that stand in for it have the same widths.
	return "<svg" + fontFamily.ReplaceAllString(element, "${1}Liberation Sans,Arial,Helvetica,sans-serif"), nil
}

// drawLegend centres the keys in a row, where they hide no data.
func (f figure) drawLegend(c draw.Canvas) {
	const sample, gap, between vg.Length = 14, 4, 28
	style := draw.TextStyle{Color: ink, Font: sans(10), YAlign: draw.YCenter, Handler: plot.DefaultTextHandler}
	at := vg.Point{X: (width + between) / 2, Y: legendHeight / 2}
	for _, k := range f.legend {
		at.X -= (sample + gap + style.Width(k.name) + between) / 2
	}
	for _, k := range f.legend {
		box := vg.Rectangle{Min: at.Sub(vg.Point{Y: gap}), Max: at.Add(vg.Point{X: sample, Y: gap})}
		k.Thumbnail(&draw.Canvas{Canvas: c.Canvas, Rectangle: box})
		c.FillText(style, at.Add(vg.Point{X: sample + gap, Y: 1}), k.name)
		at.X += sample + gap + style.Width(k.name) + between
	}
}
