package lab

import (
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// WriteCSV writes a row for each figure, which has no time, and for each point and mark.
func WriteCSV(w io.Writer, r *Report) error {
	file := csv.NewWriter(w)
	// The writer keeps its first error for the end.
	ifTwoSweeps := func(cell string) []string {
		if r.Sweep2 == "" {
			return nil
		}
		return []string{textCell(cell)}
	}
	_ = file.Write(append([]string{"case", "run", "metric", "time_s", "value", "seed"}, ifTwoSweeps("case2")...))
	for _, c := range r.Cases {
		of := func(run string) csvRows {
			return csvRows{file: file, sweepValue: textCell(c.Value), run: textCell(run), firstSeed: r.Seed, last: ifTwoSweeps(c.Value2)}
		}
		if !r.RealTime {
			of("off").baseline(&c.Off)
			of("on").baseline(&c.On)
		}
		for _, v := range c.Runs {
			of(v.Name).variant(&v)
		}
	}
	file.Flush()
	return file.Error()
}

// textCell keeps a spreadsheet from taking a user's text for a formula.
func textCell(text string) string {
	text = printable(text)
	if strings.IndexAny(text, "=+-@") == 0 {
		return "'" + text
	}
	return text
}

// numberCell is empty for nil.
func numberCell(x *float64) string {
	if x == nil {
		return ""
	}
	return strconv.FormatFloat(*x, 'f', -1, 64)
}

// csvRows writes the rows of one run of one case.
type csvRows struct {
	file            *csv.Writer
	sweepValue, run string
	firstSeed       uint64
	// last has the cells that end each row.
	last []string
}

// noSeed is the index of a row that sums up all seeds.
const noSeed = -1

func (w csvRows) row(metric string, at, value *float64, seedIndex int) {
	seed := ""
	if seedIndex >= 0 {
		seed = strconv.FormatUint(w.firstSeed+uint64(seedIndex), 10)
	}
	_ = w.file.Write(append([]string{w.sweepValue, w.run, metric, numberCell(at), numberCell(value), seed}, w.last...))
}

// baseline writes off or on, with the rows that readers of the first release expect.
func (w csvRows) baseline(o *Outcome) {
	w.variant(&Variant{Outcome: *o})
	w.row("resent", nil, asFloat(o.Resent), 0)
	w.series("series.resent", o.Series.Resent)
	if r := o.Responses; r != nil && r.Count == 0 {
		w.row("responses.mean_s", nil, &r.Mean, 0)
		w.row("responses.longest_s", nil, &r.Longest, 0)
	}
}

func (w csvRows) variant(v *Variant) {
	for _, f := range v.Figures() {
		if e, ok := v.Estimates[f.Name]; ok {
			for i, value := range e.Values {
				w.row(f.Name, nil, value, i)
			}
			w.row("median."+f.Name, nil, e.Median, noSeed)
			w.row("low."+f.Name, nil, e.Low, noSeed)
			w.row("high."+f.Name, nil, e.High, noSeed)
			w.row("confidence."+f.Name, nil, &e.Confidence, noSeed)
		} else {
			w.figures(f)
		}
	}
	for i, flow := range v.PerFlow {
		if !v.listsFlows() {
			w.figures(flowFigures(i, &flow)...)
		}
		w.series(fmt.Sprintf("per_flow.%d.goodput", i+1), flow.GoodputSeries)
	}
	s := v.Series
	w.series("series.sent", s.Sent)
	w.series("series.retransmits", s.Retransmits)
	w.series("series.cwnd", s.Cwnd)
	w.series("series.ssthresh", s.Ssthresh)
	w.series("series.rtt", s.RTT)
	w.series("series.rto", s.RTO)
	w.series("series.goodput", s.Goodput)
	w.series("series.total_goodput", s.TotalGoodput)
	w.series("series.capacity", s.Capacity)
	w.series("series.queue_wait", s.QueueWait)
	for _, m := range s.Marks {
		w.row("mark."+string(m.Kind), &m.At, asFloat(1), 0)
	}
}

// figures writes those that the first seed has.
func (w csvRows) figures(figures ...Figure) {
	for _, f := range figures {
		if f.Value != nil {
			w.row(f.Name, nil, f.Value, 0)
		}
	}
}

func (w csvRows) series(metric string, points []Point) {
	for _, p := range points {
		w.row(metric, &p.At, &p.Value, 0)
	}
}
