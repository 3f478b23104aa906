package lab

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
)

// WriteText writes a table for each case, off beside on.
func WriteText(w io.Writer, r *Report) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "%s (seed %d)\n", strings.TrimSuffix(r.Scenario+": "+r.Summary, ": "), r.Seed)
	for _, c := range r.Cases {
		fmt.Fprintf(table, "\n%s\toff\ton\n", strings.TrimPrefix(r.Sweep+"="+c.Value, "="))
		on := c.On.Figures()
		for i, off := range c.Off.Figures() {
			if off.Value != nil || on[i].Value != nil {
				fmt.Fprintf(table, "  %s\t%v\t%v\n", off.Label, off, on[i])
			}
		}
	}
	return table.Flush()
}

// WriteJSON writes the report as one line.
func WriteJSON(w io.Writer, r *Report) error { return json.NewEncoder(w).Encode(r) }

// WriteCSV writes a row for each figure, which has no time, and for each point and mark.
func WriteCSV(w io.Writer, r *Report) error {
	rows := csv.NewWriter(w)
	// The writer keeps its first error for the end.
	_ = rows.Write([]string{"case", "run", "metric", "time_s", "value"})
	for _, c := range r.Cases {
		c.Off.eachRow(func(row ...string) { _ = rows.Write(append([]string{c.Value, "off"}, row...)) })
		c.On.eachRow(func(row ...string) { _ = rows.Write(append([]string{c.Value, "on"}, row...)) })
	}
	rows.Flush()
	return rows.Error()
}

func (o *Outcome) eachRow(write func(...string)) {
	number := func(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }
	for _, f := range o.Figures() {
		if f.Value != nil {
			write(f.Name, "", number(*f.Value))
		}
	}
	s := o.Series
	for _, c := range []struct {
		name   string
		points []Point
	}{
		{"sent", s.Sent}, {"resent", s.Resent}, {"cwnd", s.Cwnd}, {"ssthresh", s.Ssthresh},
		{"rtt", s.RTT}, {"rto", s.RTO}, {"goodput", s.Goodput},
	} {
		for _, p := range c.points {
			write("series."+c.name, number(p.At), number(p.Value))
		}
	}
	for _, m := range s.Marks {
		write("mark."+string(m.Kind), number(m.At), "1")
	}
}
