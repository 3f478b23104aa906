// Package table is how every benchmark sums up its runs, judges them and prints them.
// A run that failed has the figure NaN, and a wait that never ended has infinity.
package table

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// Table is a table in Markdown.
type Table struct{ head, body string }

// New returns a table whose first columns are labels. The others are figures, and stand to the right.
func New(labels int, headings ...string) *Table {
	return &Table{head: line(headings) + "|" + strings.Repeat("---|", labels) + strings.Repeat("--:|", len(headings)-labels) + "\n"}
}

func line(cells []string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

// Add adds a line.
func (t *Table) Add(cells ...string) { t.body += line(cells) }

// String returns the table and a blank line, or nothing if the table has no lines.
func (t *Table) String() string {
	if t.body == "" {
		return ""
	}
	return t.head + t.body + "\n"
}

// Median is NaN if any run failed, or if there was none.
func Median(values []float64) float64 {
	if len(values) == 0 || slices.ContainsFunc(values, math.IsNaN) {
		return math.NaN()
	}
	return lab.Median(slices.Sorted(slices.Values(values)))
}

// Format returns the cell of one figure.
func Format(value float64, decimals int) string {
	switch {
	case math.IsNaN(value):
		return "failed"
	case math.IsInf(value, 1):
		return "never"
	}
	return strconv.FormatFloat(value, 'f', decimals, 64)
}

// Range returns the median, and the range unless all runs agree.
func Range(values []float64, decimals int) string { return between(values, 1, decimals) }

// Interval returns the median and its 95% confidence interval, which assumes no distribution.
func Interval(values []float64, decimals int) string {
	rank, _ := lab.MedianRank(len(values))
	return between(values, rank, decimals)
}

func between(values []float64, rank, decimals int) string {
	median, sorted := Median(values), slices.Sorted(slices.Values(values))
	low, high := Format(sorted[rank-1], decimals), Format(sorted[len(sorted)-rank], decimals)
	if low == high || math.IsNaN(median) {
		return Format(median, decimals)
	}
	return fmt.Sprintf("%s (%s–%s)", Format(median, decimals), low, high)
}

// Percentile returns the lowest value that so many percent of the values do not exceed.
func Percentile(values []float64, percent int) float64 {
	return slices.Sorted(slices.Values(values))[max(len(values)*percent-1, 0)/100]
}
