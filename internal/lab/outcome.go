package lab

import (
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// Outcome is one run's part of a [Case]. Its figures cover all flows.
type Outcome struct {
	Goodput   float64 `json:"goodput_mbit"`
	Delivered int64   `json:"delivered_bytes"`
	Resent    int     `json:"resent"`
	// Dropped counts the packets that met a full queue.
	Dropped int `json:"dropped"`
	// DroppedSinceHandover counts from the start of the last handover.
	DroppedSinceHandover *int `json:"dropped_since_handover,omitzero"`
	Timeouts             int  `json:"timeouts"`
	Undos                int  `json:"undos"`
	Flows                int  `json:"flows"`
	Completed            int  `json:"completed"`
	TimedOut             int  `json:"timed_out"`
	// Fairness is Jain's index of the flows' goodput, if there are several.
	Fairness *float64 `json:"fairness,omitzero"`
	// ResumedAfter is the median wait for a new byte after the last
	// interruption, among the Resumed flows that saw one.
	Resumed      int      `json:"resumed"`
	ResumedAfter *float64 `json:"resumed_after_s,omitzero"`
	// RoundTripsToHalfPath counts from the end of the last handover until the
	// first flow has half of the new path's bandwidth-delay product in flight.
	RoundTripsToHalfPath *float64 `json:"round_trips_to_half_path,omitzero"`
	// Responses is nil without request-response flows.
	Responses *Responses `json:"responses,omitzero"`
	Series    Series     `json:"series"`
}

// Responses sums up the waits from a request to the end of its response.
type Responses struct {
	Count   int     `json:"count"`
	Mean    float64 `json:"mean_s"`
	Longest float64 `json:"longest_s"`
}

func (r *run) outcome(result Result) Outcome {
	o := Outcome{
		Goodput: rounded(result.Goodput), Resent: result.Resent, Dropped: result.Dropped,
		Flows: len(result.Flows), Series: r.history.series(),
	}
	var (
		waits     []time.Duration
		squares   float64
		responses Responses
	)
	for _, f := range result.Flows {
		o.Delivered += f.Delivered
		o.Timeouts += int(f.Sender.Timeouts)
		o.Undos += f.Sender.Eifel.Undos
		squares += float64(f.Goodput * f.Goodput) // The conversion forbids fusing, which would differ by CPU.
		responses.Count += f.Responses
		responses.Mean += f.Waited.Seconds()
		responses.Longest = max(responses.Longest, seconds(f.LongestWait))
		if f.Complete {
			o.Completed++
		}
		if f.TimedOut {
			o.TimedOut++
		}
		if f.Resumed && len(r.scenario.Timeline) > 0 {
			waits = append(waits, f.ResumedAfter)
		}
	}
	if o.Resumed = len(waits); o.Resumed > 0 {
		slices.Sort(waits)
		o.ResumedAfter = new(seconds(waits[len(waits)/2]))
	}
	if o.Flows > 1 && squares > 0 {
		o.Fairness = new(rounded(result.Goodput * result.Goodput / squares / float64(o.Flows)))
	}
	if slices.ContainsFunc(r.scenario.Flows, func(f scenario.Flow) bool { return f.Request != 0 }) {
		responses.Mean = rounded(responses.Mean / float64(max(responses.Count, 1)))
		o.Responses = &responses
	}
	if _, ok := r.scenario.Timeline.Last(scenario.Handover); ok {
		o.DroppedSinceHandover = &result.SinceHandover.Dropped
	}
	if c := r.history.climb; c != nil {
		o.RoundTripsToHalfPath = c.roundTrips
	}
	return o
}
