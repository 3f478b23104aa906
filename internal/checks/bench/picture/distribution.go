package picture

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// The plots stand between these lines. A higher percentage than ceiling is drawn at the top.
const top, bottom, ceiling = 4, 21, 125

// writeDistribution draws each sender's goodput on all random paths, from its worst to its best.
func writeDistribution(w io.Writer, lines []map[string]string) error {
	columns := [...]string{"linux-cubic", "linux-bbr", "to-linux", "to-ours"}
	var percents [len(columns)][]float64
	for _, cells := range lines {
		if _, err := strconv.ParseUint(cells["Seed"], 10, 64); err != nil {
			continue // It is a rule, or part of another table.
		}
		var goodputs [len(columns)]float64
		for i, column := range columns {
			median, _, _ := strings.Cut(cells[column], " ")
			value, err := strconv.ParseFloat(median, 64)
			if err != nil {
				return fmt.Errorf("seed %s has no number under %q: run make bench-random with all senders", cells["Seed"], column)
			}
			goodputs[i] = value
		}
		for i, value := range goodputs {
			percents[i] = append(percents[i], 100*value/max(goodputs[cubic], goodputs[bbr]))
		}
	}
	s, canvas := newSheet(bottom + 3.5)
	s.drawLegend()
	for i, receiver := range []string{"Linux", "uto-stack"} {
		left := 40 + 355*vg.Length(i)
		s.text(left, top-1.2, draw.XLeft, 10, "To "+receiver+": goodput, % of the better of Linux's two")
		s.drawCurves(left, left+305, [...][]float64{cubic: percents[cubic], bbr: percents[bbr], ours: percents[ours+i]})
	}
	return writeSVG(w, canvas)
}

func (s sheet) drawCurves(left, right vg.Length, percents [len(senders)][]float64) {
	line := func(percent float64) float64 { return bottom - (bottom-top)*min(percent, ceiling)/ceiling }
	for tick := 0.0; tick <= ceiling; tick += 25 {
		label := fmt.Sprint(tick)
		if tick == ceiling {
			label += "+"
		}
		s.StrokeLine2(rule, left, s.y(line(tick)), right, s.y(line(tick)))
		s.text(left-6, line(tick), draw.XRight, 9, label)
	}
	s.text((left+right)/2, bottom+1.5, draw.XCenter, 10, fmt.Sprintf("%d random paths, from each sender's worst to its best", len(percents[ours])))
	for sender, values := range percents {
		for i, percent := range slices.Sorted(slices.Values(values)) {
			x := left + (right-left)*(vg.Length(i)+0.5)/vg.Length(len(values))
			s.DrawGlyph(marks[sender], vg.Point{X: x, Y: s.y(line(percent))})
		}
	}
}
