package report

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/uto-stack/uto-stack/internal/lab"
)

const absent = "–"

type table struct {
	Headings []string
	Rows     []row
}

type row struct {
	Value   string
	Off, On []string
}

type column struct {
	heading string
	cell    func(lab.Outcome) string
}

var columns = []column{
	{"Goodput, Mbit/s", func(o lab.Outcome) string { return optional("%.2f", &o.Goodput) }},
	{"Resent", func(o lab.Outcome) string { return strconv.Itoa(o.Resent) }},
	{"Queue drops", func(o lab.Outcome) string { return strconv.Itoa(o.Dropped) }},
	{"Drops since handover", func(o lab.Outcome) string { return optional("%d", o.DroppedSinceHandover) }},
	{"Timeouts", func(o lab.Outcome) string { return strconv.Itoa(o.Timeouts) }},
	{"Undos", func(o lab.Outcome) string { return strconv.Itoa(o.Undos) }},
	{"Resumed after, s", func(o lab.Outcome) string { return optional("%.3f", o.ResumedAfter) }},
	{"Round trips to half the path", func(o lab.Outcome) string { return optional("%.1f", o.RoundTripsToHalfPath) }},
	{"Fairness", func(o lab.Outcome) string { return optional("%.2f", o.Fairness) }},
	{"Flows completed", func(o lab.Outcome) string { return share(o.Completed, o.Flows) }},
	{"Flows timed out", func(o lab.Outcome) string { return share(o.TimedOut, o.Flows) }},
	{"Response, mean / longest, s", func(o lab.Outcome) string {
		if o.Responses == nil || o.Responses.Count == 0 {
			return absent
		}
		return fmt.Sprintf("%.3f / %.3f", o.Responses.Mean, o.Responses.Longest)
	}},
}

// summarize leaves out the columns that no run has a figure for.
func summarize(cases []lab.Case) table {
	t := table{Rows: make([]row, len(cases))}
	for _, col := range columns {
		if !slices.ContainsFunc(cases, func(c lab.Case) bool { return col.cell(c.Off) != absent || col.cell(c.On) != absent }) {
			continue
		}
		t.Headings = append(t.Headings, col.heading)
		for i, c := range cases {
			t.Rows[i] = row{c.Value, append(t.Rows[i].Off, col.cell(c.Off)), append(t.Rows[i].On, col.cell(c.On))}
		}
	}
	return t
}

func optional[T any](format string, value *T) string {
	if value == nil {
		return absent
	}
	return fmt.Sprintf(format, *value)
}

func share(some, all int) string {
	if some == 0 {
		return absent
	}
	return fmt.Sprintf("%d of %d", some, all)
}
