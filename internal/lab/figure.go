package lab

import (
	"fmt"
	"strings"
)

// Figure is one number of an [Outcome].
type Figure struct {
	// Name is that of the JSON field. Label and Format are for people.
	Name, Label, Format string
	// Value is nil where the figure does not apply.
	Value *float64
	// Estimate is set by [Variant.Medians] if there are several seeds. Value is then its median.
	Estimate *Estimate
	absence  absence
}

// absence is what it means that a run lacks a figure which other runs of the case have.
type absence uint8

const (
	meansUndefined absence = iota
	// meansNever is for the time until something that did not happen in the run.
	meansNever
	meansZero
)

// Figures lists the same figures, in the same order, for every outcome.
func (o *Outcome) Figures() []Figure {
	var sinceHandover, resumed, responses, mean, longest *float64
	if n := o.DroppedSinceHandover; n != nil {
		sinceHandover = asFloat(*n)
	}
	if o.Flows > 1 && o.Resumed > 0 {
		resumed = asFloat(o.Resumed)
	}
	if r := o.Responses; r != nil {
		if responses = asFloat(r.Count); r.Count > 0 {
			mean, longest = &r.Mean, &r.Longest
		}
	}
	return []Figure{
		figure("goodput_mbit", "goodput", "%.2f Mbit/s", &o.Goodput),
		figure("delivered_bytes", "bytes delivered", "%.0f", asFloat(o.Delivered)),
		figure("retransmits", "retransmits", "%.0f", asFloat(o.Resent)),
		figure("dropped", "dropped at a queue", "%.0f", asFloat(o.Dropped)),
		figure("dropped_since_handover", "  since the handover", "%.0f", sinceHandover),
		figure("timeouts", "timeouts", "%.0f", asFloat(o.Timeouts)),
		figure("undos", "undos", "%.0f", asFloat(o.Undos)),
		figure("completed", "flows completed", "%.0f", asFloat(o.Completed)),
		figure("timed_out", "flows timed out", "%.0f", asFloat(o.TimedOut)),
		figure("fairness", "fairness", "%.2f", o.Fairness),
		{Name: "resumed", Label: "flows resumed", Format: "%.0f", Value: resumed, absence: meansZero},
		wait("resumed_after_s", "first new byte after", "%.3f s", o.ResumedAfter),
		wait("round_trips_to_half_path", "round trips to half the path", "%.0f", o.RoundTripsToHalfPath),
		figure("responses.count", "responses", "%.0f", responses),
		wait("responses.mean_s", "  mean wait", "%.3f s", mean),
		wait("responses.longest_s", "  longest wait", "%.3f s", longest),
	}
}

func figure(name, label, format string, value *float64) Figure {
	return Figure{Name: name, Label: label, Format: format, Value: value}
}

func wait(name, label, format string, value *float64) Figure {
	return Figure{Name: name, Label: label, Format: format, Value: value, absence: meansNever}
}

func asFloat[T int | int64](n T) *float64 { return new(float64(n)) }

// Medians is [Outcome.Figures] over all seeds: each figure has its median and its estimate.
func (v *Variant) Medians() []Figure {
	figures := v.Figures()
	for i, f := range figures {
		if e, ok := v.Estimates[f.Name]; ok {
			figures[i].Value, figures[i].Estimate = e.Median, &e
		}
	}
	return figures
}

// Measured reports whether any seed has the figure.
func (f Figure) Measured() bool { return f.Value != nil || f.Estimate != nil }

// String gives the value with its unit. An estimate adds its interval, unless that
// is a single value, and the number of seeds that lack the figure.
func (f Figure) String() string {
	absent := [...]string{meansUndefined: "-", meansNever: "never", meansZero: "0"}[f.absence]
	show := func(format string, value *float64) string {
		if value == nil {
			return absent
		}
		return fmt.Sprintf(format, *value)
	}
	text := show(f.Format, f.Value)
	e := f.Estimate
	if e == nil {
		return text
	}
	bare, _, _ := strings.Cut(f.Format, " ")
	if low, high := show(bare, e.Low), show(bare, e.High); low != high {
		text += fmt.Sprintf(" [%s, %s]", low, high)
	}
	switch {
	case e.Missing > 0 && f.absence == meansNever:
		text += fmt.Sprintf(" (%d never)", e.Missing)
	case e.Missing > 0:
		text += fmt.Sprintf(" (%d undefined)", e.Missing)
	}
	return text
}
