package report

import (
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// table has a column for each run.
type table struct {
	Corner   string
	Headings []string
	Rows     []row
}

type row struct {
	Label string
	// Detail is set if the label continues that of a row above.
	Detail bool
	Cells  []cell
}

// cell is a figure. Spread is what the seeds add to its median.
type cell struct{ Value, Spread string }

func cellOf(f lab.Figure) cell {
	whole := f.String()
	f.Estimate = nil
	return cell{f.String(), strings.TrimSpace(strings.TrimPrefix(whole, f.String()))}
}

// caseTable has a row for each figure that some run has.
func caseTable(c lab.Case) (t table) {
	for _, v := range c.Runs {
		t.Headings = append(t.Headings, v.Label)
	}
	for _, figures := range c.Rows() {
		label := figures[0].Label
		r := row{Label: strings.TrimSpace(label), Detail: strings.HasPrefix(label, " ")}
		for _, f := range figures {
			r.Cells = append(r.Cells, cellOf(f))
		}
		t.Rows = append(t.Rows, r)
	}
	return t
}

// sweepTable has the goodput at each value of the sweep.
func sweepTable(r *lab.Report) table {
	t := table{Corner: pair(r.Sweep, r.Sweep2)}
	for _, v := range r.Cases[0].Runs {
		t.Headings = append(t.Headings, v.Label)
	}
	for _, c := range r.Cases {
		line := row{Label: pair(c.Value, c.Value2)}
		for i := range c.Runs {
			line.Cells = append(line.Cells, cellOf(figureOf(&c.Runs[i], "goodput_mbit")))
		}
		t.Rows = append(t.Rows, line)
	}
	return t
}

// pair joins the keys, or the values, of two sweeps. The second may be empty.
func pair(first, second string) string {
	if second == "" {
		return first
	}
	return first + ", " + second
}

func figureOf(v *lab.Variant, name string) lab.Figure {
	figures := v.Medians()
	i := slices.IndexFunc(figures, func(f lab.Figure) bool { return f.Name == name })
	if i < 0 {
		return lab.Figure{} // Only a report in real time has the client's figures.
	}
	return figures[i]
}
