package lab

import (
	"fmt"
	"slices"
	"strings"
)

// Figure is one number of an [Outcome].
type Figure struct {
	// Name is the metric in the CSV, and the key of the estimate. Label and Format are for people.
	Name, Label, Format string
	// Value is nil where the figure does not apply.
	Value *float64
	// Estimate is set by [Variant.Medians] if there are several seeds. Value is then its median.
	Estimate *Estimate
	absence  absence
	// detail marks a figure that would only lengthen a table. Files still have it.
	detail bool
	// awaited keeps a wait in a table even if it ended in no run.
	awaited bool
}

// absence is what it means that a run lacks a figure which other runs of the case have.
type absence uint8

const (
	meansUndefined absence = iota
	// meansNever is for the time until something that did not happen in the run.
	meansNever
	meansZero
)

// Figures lists the same figures, in the same order, for every outcome of a case.
func (o *Outcome) Figures() []Figure {
	var resumed, responses, mean, longest *float64
	if o.Flows > 1 && o.Resumed > 0 {
		resumed = asFloat(o.Resumed)
	}
	if r := o.Responses; r != nil {
		responses = asFloat(r.Count)
		if r.Count > 0 {
			mean, longest = &r.Mean, &r.Longest
		}
	}
	resumedAfter := wait("resumed_after_s", "first new byte after", "%.3f s", o.ResumedAfter)
	resumedAfter.awaited = o.interrupted
	return slices.Concat(
		[]Figure{figure("goodput_mbit", "goodput", "%.2f Mbit/s", &o.Goodput)},
		o.goodputSpread(),
		o.clientFigures(),
		[]Figure{
			figure("fairness", "fairness", "%.2f", o.Fairness),
			figure("delivered_bytes", "bytes delivered", "%.0f", asFloat(o.Delivered)),
			figure("retransmits", "retransmits", "%.0f", asFloat(o.Retransmits)),
			figure("dropped", "packets dropped", "%.0f", asFloat(o.Dropped)),
			figure("dropped_since_handover", "  since the handover", "%.0f", optional(o.DroppedSinceHandover)),
			figure("marked", "packets marked", "%.0f", optional(o.Marked)),
		},
		percentiles(figure, "queue_wait", "wait in the queue", "%.4f s", o.QueueWait),
		[]Figure{
			figure("timeouts", "timeouts", "%.0f", optional(o.Timeouts)),
			figure("undos", "undos", "%.0f", optional(o.Undos)),
			figure("timed_out", "flows timed out", "%.0f", optional(o.TimedOut)),
			figure("completed", "flows completed", "%.0f", optional(o.Completed)),
		},
		o.completion(),
		[]Figure{
			{Name: "resumed", Label: "flows resumed", Format: "%.0f", Value: resumed, absence: meansZero},
			resumedAfter,
			wait("round_trips_to_half_path", "round trips to half the path", "%.0f", o.RoundTripsToHalfPath),
			figure("responses.count", "responses", "%.0f", responses),
			wait("responses.mean_s", "  mean wait", "%.3f s", mean),
			wait("responses.longest_s", "  longest wait", "%.3f s", longest),
		},
		o.classFigures(),
		o.singleFlows(),
	)
}

// mostSingleFlows is how many flows a run may have for each to have figures of its own.
const mostSingleFlows = 8

// listsFlows reports whether each flow has figures of its own.
func (o *Outcome) listsFlows() bool {
	return max(o.Flows, len(o.PerFlow)) <= mostSingleFlows && !o.poisson
}

// goodputSpread sums up the flows' goodput, for a run with too many to list.
func (o *Outcome) goodputSpread() []Figure {
	var lowest, median, highest *float64
	if len(o.PerFlow) > 1 {
		rates := make([]float64, len(o.PerFlow))
		for i, f := range o.PerFlow {
			rates[i] = f.Goodput
		}
		slices.Sort(rates)
		lowest, median, highest = new(rates[0]), new(rounded(Median(rates))), new(rates[len(rates)-1])
	}
	return detailIf(o.listsFlows(),
		figure("flow_goodput.min_mbit", "  of the slowest flow", "%.3f Mbit/s", lowest),
		figure("flow_goodput.median_mbit", "  of the median flow", "%.3f Mbit/s", median),
		figure("flow_goodput.max_mbit", "  of the fastest flow", "%.3f Mbit/s", highest))
}

// completion keeps only the median for a table that lists the times of single flows.
func (o *Outcome) completion() []Figure {
	all := percentiles(wait, "completion", "their completion time", "%.3f s", o.Completion)
	all[0].awaited = o.finite
	detailIf(o.listsFlows(), all[1:]...)
	return all
}

// singleFlows has room for mostSingleFlows, so that the list is the same in a sweep of their count.
func (o *Outcome) singleFlows() (all []Figure) {
	for i := range mostSingleFlows {
		var flow *FlowOutcome
		if i < len(o.PerFlow) && o.listsFlows() {
			flow = &o.PerFlow[i]
		}
		all = append(all, flowFigures(i, flow)...)
	}
	return detailIf(o.Flows == 1 || o.RealTime != nil, all...)
}

// flowFigures gives figures without values for a nil flow.
func flowFigures(index int, flow *FlowOutcome) []Figure {
	name, label := fmt.Sprintf("per_flow.%d.", index+1), fmt.Sprintf("flow %d", index+1)
	var goodput, delivered, retransmits, completed, start, size *float64
	if flow != nil {
		label, goodput, completed = flow.Label, &flow.Goodput, flow.CompletedAfter
		delivered, retransmits = asFloat(flow.Delivered), asFloat(flow.Retransmits)
		start = flow.Start
		if flow.Size != 0 {
			size = asFloat(flow.Size)
		}
	}
	return append([]Figure{
		figure(name+"goodput_mbit", label+": goodput", "%.2f Mbit/s", goodput),
		wait(name+"completed_after_s", label+": completion time", "%.3f s", completed),
	}, detailIf(true,
		figure(name+"start_s", label+": start", "%.3f s", start),
		figure(name+"size_bytes", label+": size", "%.0f", size),
		figure(name+"delivered_bytes", label+": bytes delivered", "%.0f", delivered),
		figure(name+"retransmits", label+": retransmits", "%.0f", retransmits))...)
}

func percentiles(kind func(name, label, format string, value *float64) Figure, name, label, format string, p *Percentiles) []Figure {
	var p50, p95, p99, most *float64
	if p != nil {
		p50, p95, p99, most = &p.P50, &p.P95, &p.P99, &p.Max
	}
	return []Figure{
		kind(name+".p50_s", label+", median", format, p50),
		kind(name+".p95_s", "  95th percentile", format, p95),
		kind(name+".p99_s", "  99th percentile", format, p99),
		kind(name+".max_s", "  longest", format, most),
	}
}

func detailIf(condition bool, figures ...Figure) []Figure {
	for i := range figures {
		figures[i].detail = figures[i].detail || condition
	}
	return figures
}

func figure(name, label, format string, value *float64) Figure {
	return Figure{Name: name, Label: label, Format: format, Value: value}
}

func wait(name, label, format string, value *float64) Figure {
	return Figure{Name: name, Label: label, Format: format, Value: value, absence: meansNever}
}

func asFloat[T int | int64](n T) *float64 { return new(float64(n)) }

func optional(n *int) *float64 {
	if n == nil {
		return nil
	}
	return asFloat(*n)
}

// Medians is [Outcome.Figures] for a table. Each figure has its median over the
// seeds and its estimate. A detail that tables leave out has neither.
func (v *Variant) Medians() []Figure {
	figures := v.Figures()
	for i, f := range figures {
		if f.detail {
			figures[i].Value, figures[i].absence = nil, meansUndefined
		} else if e, ok := v.Estimates[f.Name]; ok {
			figures[i].Value, figures[i].Estimate = e.Median, &e
		}
	}
	return figures
}

// Rows returns the rows of the case's table, with a figure for each run. It leaves
// out the figures that no run has.
func (c Case) Rows() (rows [][]Figure) {
	for _, v := range c.Runs {
		figures := v.Medians()
		if rows == nil {
			rows = make([][]Figure, len(figures))
		}
		for i, f := range figures {
			rows[i] = append(rows[i], f)
		}
	}
	return slices.DeleteFunc(rows, func(row []Figure) bool { return !slices.ContainsFunc(row, Figure.measured) })
}

// measured reports whether any seed has the figure, or waited for it in vain.
func (f Figure) measured() bool { return f.Value != nil || f.Estimate != nil || f.awaited }

// String gives the value with its unit. An estimate adds its interval, unless that
// is a single value, and the number of seeds that lack the figure.
func (f Figure) String() string {
	absent := [...]string{meansUndefined: "-", meansNever: "never", meansZero: "0"}[f.absence]
	scaled, factor := f.scaledFormat()
	show := func(format string, value *float64) string {
		if value == nil {
			return absent
		}
		return fmt.Sprintf(format, *value*factor)
	}
	text := show(scaled, f.Value)
	e := f.Estimate
	if e == nil {
		return text
	}
	bare, _, _ := strings.Cut(scaled, " ")
	if low, high := show(bare, e.Low), show(bare, e.High); low != high {
		text += fmt.Sprintf(" [%s, %s]", low, high)
	}
	switch {
	case e.Missing > 0 && f.absence == meansNever:
		text += fmt.Sprintf(" (%d of %d never)", e.Missing, len(e.Values))
	case e.Missing > 0:
		text += fmt.Sprintf(" (%d of %d undefined)", e.Missing, len(e.Values))
	}
	return text
}
