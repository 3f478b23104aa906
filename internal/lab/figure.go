package lab

import (
	"fmt"
)

// Figure is one number of an [Outcome].
type Figure struct {
	// Name is that of the JSON field. Label and Format are for people.
	Name, Label, Format string
	// Value is nil where the figure does not apply.
	Value *float64
}

// Figures lists the same figures, in the same order, for every outcome.
func (o *Outcome) Figures() []Figure {
	count := func(name, label string, n int) Figure { return Figure{name, label, "%.0f", new(float64(n))} }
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
	return []Figure{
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

func (f Figure) String() string {
	if f.Value == nil {
		return "-"
	}
	return fmt.Sprintf(f.Format, *f.Value)
}
