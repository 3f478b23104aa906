package report

import (
	"cmp"
	"slices"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// sweepFigure has a panel for each measure that is not zero throughout, against the swept value.
func sweepFigure(r *lab.Report) figure {
	f := figure{title: "Results against " + r.Sweep, caption: "The values stand in the order given, evenly spaced."}
	var names []string
	var order []int
	var at []float64
	for i, c := range r.Cases {
		names, order, at = append(names, c.Value), append(order, i), append(at, float64(i))
	}
	label := r.Sweep
	numbers, unitName, numeric := onOneScale(names)
	if numeric {
		slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(numbers[a], numbers[b]) })
		at = slices.Sorted(slices.Values(numbers))
		if unitName != "" {
			label += ", " + unitName
		}
		f.caption = "Straight lines join the values that were run. Runs with the same result cover each other."
		if spansDecades(at[0], at[len(at)-1]) {
			f.caption += " The horizontal axis is logarithmic."
		}
	}
	runs := runsOf(r.Cases[0])
	for _, m := range measuresOf(r.Cases[0]) {
		readings := make([][]reading, len(runs))
		for i := range runs {
			for _, n := range order {
				readings[i] = append(readings[i], read(&r.Cases[n].Runs[i], m.figure))
			}
		}
		p := pointsPanel(m, label, runs, at, readings, numeric)
		switch {
		case p == nil:
			continue
		case numeric:
			fitX(&p.X, at[0], at[len(at)-1])
		default:
			p.categories(names)
		}
		f.panels = append(f.panels, p)
	}
	return f
}
