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

// figure is one number of an [Outcome].
type figure struct {
	// name is that of the JSON field. label and format are for people.
	name, label, format string
	// value is nil where the figure does not apply.
	value *float64
}

func (o *Outcome) figures() []figure {
	count := func(name, label string, n int) figure { return figure{name, label, "%.0f", new(float64(n))} }
	var sinceHandover, resumed, responses, mean, longest *float64
	if n := o.DroppedSinceHandover; n != nil {
		sinceHandover = new(float64(*n))
	}
	if o.Flows > 1 && o.Resumed > 0 {
		resumed = new(float64(o.Resumed))
	}
	if r := o.Responses; r != nil {
		responses, mean, longest = new(float64(r.Count)), &r.Mean, &r.Longest
	}
	return []figure{
		{"goodput_mbit", "goodput", "%.2f Mbit/s", &o.Goodput},
		{"delivered_bytes", "bytes delivered", "%.0f", new(float64(o.Delivered))},
		count("resent", "segments resent", o.Resent),
		count("dropped", "dropped at a queue", o.Dropped),
		{"dropped_since_handover", "  since the handover", "%.0f", sinceHandover},
		count("timeouts", "timeouts", o.Timeouts),
		count("undos", "undos", o.Undos),
		count("completed", "flows completed", o.Completed),
		count("timed_out", "flows timed out", o.TimedOut),
		{"fairness", "fairness", "%.2f", o.Fairness},
		{"resumed", "flows resumed", "%.0f", resumed},
		{"resumed_after_s", "first new byte after", "%.3f s", o.ResumedAfter},
		{"round_trips_to_half_path", "round trips to half the path", "%.0f", o.RoundTripsToHalfPath},
		{"responses.count", "responses", "%.0f", responses},
		{"responses.mean_s", "  mean wait", "%.3f s", mean},
		{"responses.longest_s", "  longest wait", "%.3f s", longest},
	}
}

func (f figure) String() string {
	if f.value == nil {
		return "-"
	}
	return fmt.Sprintf(f.format, *f.value)
}

// WriteText writes a table for each case, off beside on.
func WriteText(w io.Writer, r *Report) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "%s (seed %d)\n", strings.TrimSuffix(r.Scenario+": "+r.Summary, ": "), r.Seed)
	for _, c := range r.Cases {
		fmt.Fprintf(table, "\n%s\toff\ton\n", strings.TrimPrefix(r.Sweep+"="+c.Value, "="))
		on := c.On.figures()
		for i, off := range c.Off.figures() {
			if off.value != nil || on[i].value != nil {
				fmt.Fprintf(table, "  %s\t%v\t%v\n", off.label, off, on[i])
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
	for _, f := range o.figures() {
		if f.value != nil {
			write(f.name, "", number(*f.value))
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
