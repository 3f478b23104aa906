package report

import (
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

const sampleWidth, sampleGap, keyGap vg.Length = 22, 3, 9

// placedKey has its top left corner at an offset from the legend's.
type placedKey struct {
	key
	offset vg.Point
	lines  []string
}

// layOut puts keys in centred rows. The legend goes under the plot, where it hides no data.
func layOut(legend []key, width vg.Length) (placed []placedKey, height vg.Length) {
	if len(legend) == 0 {
		return nil, 0
	}
	height = 4
	var used, rowHeight vg.Length
	rowStart := 0
	endRow := func() {
		// Several rows read better with a common left edge.
		if rowStart == 0 && len(placed) == len(legend) {
			for i := range placed {
				placed[i].offset.X += (width - used + keyGap) / 2
			}
		}
		height, used, rowHeight, rowStart = height+rowHeight, 0, 0, len(placed)
	}
	for _, k := range legend {
		lines := wrap(sans(8.5), k.name, width-sampleWidth-sampleGap, mostLines)
		var widest vg.Length
		for _, line := range lines {
			widest = max(widest, textWidth(sans(8.5), line))
		}
		widest += sampleWidth + sampleGap
		if used > 0 && used+widest > width {
			endRow()
		}
		placed = append(placed, placedKey{k, vg.Point{X: used, Y: -height}, lines})
		used, rowHeight = used+widest+keyGap, max(rowHeight, linesHigh(max(1, len(lines))))
	}
	endRow()
	return placed, height
}

func (k placedKey) draw(c draw.Canvas, corner vg.Point) {
	at := corner.Add(k.offset)
	box := vg.Rectangle{Min: at.Sub(vg.Point{Y: lineHeight - 2}), Max: at.Add(vg.Point{X: sampleWidth, Y: -2})}
	k.Thumbnail(&draw.Canvas{Canvas: c.Canvas, Rectangle: box})
	drawLines(&c, sans(8.5), at.Add(vg.Point{X: sampleWidth + sampleGap}), k.lines)
}
