package report

import (
	"cmp"
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// linear runs an axis from zero.
func linear(axis *plot.Axis, high float64) {
	axis.Min, axis.Max, axis.Tick.Marker = 0, cmp.Or(high, 1), plot.TickerFunc(roundTicks)
}

func logarithmic(axis *plot.Axis, low, high float64) {
	axis.Min, axis.Max, axis.Scale, axis.Tick.Marker = low, high, plot.LogScale{}, plot.TickerFunc(decadeTicks)
}

// spansDecades reports whether values from low to high need a logarithmic axis.
func spansDecades(low, high float64) bool { return low > 0 && high/low > 99.9 }

// fitX gives the horizontal axis a range that holds low and high with room for their glyphs.
func fitX(axis *plot.Axis, low, high float64) {
	const room = 0.04
	if spansDecades(low, high) {
		factor := math.Pow(high/low, room)
		logarithmic(axis, low/factor, high*factor)
		return
	}
	if low < high/2 || low == high {
		low = 0
	}
	high = cmp.Or(high, 1)
	linear(axis, high+room*(high-low))
	axis.Min = low - room*(high-low)
}

// roundTicks steps by 1, 2 or 5 times a power of ten.
func roundTicks(low, high float64) (ticks []plot.Tick) {
	const mostSteps = 6
	step := math.Pow(10, math.Floor(math.Log10((high-low)/mostSteps)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if high-low <= mostSteps*step*factor {
			step *= factor
			break
		}
	}
	for i := max(0, math.Ceil(low/step)); i*step <= high*(1+1e-9); i++ {
		ticks = append(ticks, tick(min(i*step, high)))
	}
	return ticks
}

func decadeTicks(low, high float64) (ticks []plot.Tick) {
	for power := int(math.Floor(math.Log10(low))); math.Pow10(power) <= high; power++ {
		ticks = append(ticks, tick(math.Pow10(power)))
		for multiple := 2.0; multiple < 10 && high/low < 1e4; multiple++ {
			ticks = append(ticks, plot.Tick{Value: multiple * math.Pow10(power)})
		}
	}
	return ticks
}

func tick(v float64) plot.Tick { return plot.Tick{Value: v, Label: number(v, 9)} }

// number writes v with at most so many significant digits, but for those before the point.
func number(v float64, digits int) string {
	if v < math.Pow10(digits) {
		v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', digits, 64), 64)
		return strconv.FormatFloat(v, 'f', -1, 64)
	}
	return strconv.FormatFloat(v, 'f', 0, 64)
}

// categories puts names at 0, 1, 2 and so on. Those that are too wide stand upright.
func (p *panel) categories(names []string) {
	const longest vg.Length = 110
	label := &p.X.Tick.Label
	slot := dataWidth / vg.Length(len(names))
	upright := false
	for _, name := range names {
		upright = upright || textWidth(*label, name) > slot-3
	}
	width, lines, every := slot, 1, 1
	if upright {
		label.Rotation, label.XAlign, label.YAlign = math.Pi/2, draw.XRight, draw.YCenter
		width, lines, every = longest, min(max(1, int(slot/lineHeight)), mostLines), int(lineHeight/slot)+1
	}
	ticks := make([]plot.Tick, len(names))
	var tallest vg.Length
	for i, name := range names {
		ticks[i].Value = float64(i)
		if i%every == 0 {
			ticks[i].Label = strings.Join(wrap(*label, name, width, lines), "\n")
			tallest = max(tallest, label.Height(ticks[i].Label), label.Rectangle(ticks[i].Label).Size().Y)
		}
	}
	p.height += tallest - lineHeight
	p.X.Min, p.X.Max, p.X.Tick.Marker = -0.5, float64(len(names))-0.5, plot.ConstantTicks(ticks)
}
