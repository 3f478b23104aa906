package lab

import (
	"fmt"
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// Outcome is one run's part of a [Case]. Its figures cover all flows.
type Outcome struct {
	Goodput   float64 `json:"goodput_mbit"`
	Delivered int64   `json:"delivered_bytes"`
	// Retransmits counts the segments of data that were sent again. Resent is
	// its older name, and has the same value.
	Retransmits int `json:"retransmits"`
	Resent      int `json:"resent"`
	// Dropped counts the packets that a queue or a policer discarded.
	Dropped int `json:"dropped"`
	// Marked counts the packets that a queue marked for ECN. It is nil if no queue does.
	Marked *int `json:"marked,omitzero"`
	// DroppedSinceHandover counts from the start of the last handover.
	DroppedSinceHandover *int `json:"dropped_since_handover,omitzero"`
	// Timeouts, Undos, Completed and TimedOut are nil in real time, as the wire does not show them.
	Timeouts  *int `json:"timeouts,omitzero"`
	Undos     *int `json:"undos,omitzero"`
	Flows     int  `json:"flows"`
	Completed *int `json:"completed,omitzero"`
	TimedOut  *int `json:"timed_out,omitzero"`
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
	// QueueWait is how long the packets with data waited in the path's queues,
	// stalls left out. It covers both directions, and those that joined a queue
	// (under CoDel, that left it) during the measured interval. It is nil if there
	// were none. Max is exact, and the percentiles are within 0.4%.
	QueueWait *Percentiles `json:"queue_wait,omitzero"`
	// Completion is the time from a flow's start, when it dials, until its last
	// byte is read. It covers the Completed flows, and is nil without any.
	Completion *Percentiles `json:"completion,omitzero"`
	// Classes are in the order of their first flows.
	Classes []Class `json:"classes,omitzero"`
	// PerFlow has an entry for each flow, in the scenario's order.
	PerFlow []FlowOutcome `json:"per_flow"`
	Series  Series        `json:"series"`
	// RealTime is nil in virtual time.
	*RealTime

	// interrupted and finite are set if there is a resume, or a completion, to wait for.
	interrupted, finite bool
	// poisson is set if the number of flows may differ by seed.
	poisson bool
}

// FlowOutcome is one flow's part of an [Outcome].
type FlowOutcome struct {
	// Label is the flow's name, or else "flow" and its position from 1. Flows
	// that share a name are numbered, as in "web 2".
	Label string `json:"label"`
	// Start is when it dialled. Size is zero unless it is one transfer with an end.
	Start *float64 `json:"start_s,omitzero"`
	Size  int64    `json:"size_bytes,omitzero"`
	// Goodput is what the receiver read during the measured interval, in Mbit/s.
	Goodput float64 `json:"goodput_mbit"`
	// Delivered and Retransmits are totals of the whole run.
	Delivered   int64 `json:"delivered_bytes"`
	Retransmits int   `json:"retransmits"`
	// CompletedAfter is the time from the flow's start until its last byte was
	// read. It is nil unless the flow completed.
	CompletedAfter *float64 `json:"completed_after_s,omitzero"`
	// GoodputSeries is like [Series.Goodput]. It is nil in a run of more than 8 flows.
	GoodputSeries []Point `json:"goodput,omitzero"`
}

// Responses sums up the waits from a request to the end of its response.
type Responses struct {
	Count   int     `json:"count"`
	Mean    float64 `json:"mean_s"`
	Longest float64 `json:"longest_s"`
}

func (r *run) outcome(result Result) Outcome {
	o := Outcome{
		Goodput: rounded(result.Goodput), Retransmits: result.Resent, Resent: result.Resent, Dropped: result.Dropped,
		Flows: len(result.Flows), Series: r.history.series(), QueueWait: result.QueueWait, PerFlow: r.perFlow(result),
		Timeouts: new(0), Undos: new(0), TimedOut: new(0),
		interrupted: r.scenario.Timeline.Interrupts(), finite: slices.ContainsFunc(r.scenario.Flows, scenario.Flow.Ends),
	}
	var (
		waits, completions []time.Duration
		squares            float64
		responses          Responses
	)
	for _, f := range result.Flows {
		o.Delivered += f.Delivered
		*o.Timeouts += int(f.Sender.Timeouts)
		*o.Undos += f.Sender.Eifel.Undos
		squares += float64(f.Goodput * f.Goodput) // The conversion forbids fusing, which would differ by CPU.
		responses.Count += f.Responses
		responses.Mean += f.Waited.Seconds()
		responses.Longest = max(responses.Longest, seconds(f.LongestWait))
		if f.Complete {
			completions = append(completions, f.CompletedAfter)
		}
		if f.TimedOut {
			*o.TimedOut++
		}
		if f.Resumed && o.interrupted {
			waits = append(waits, f.ResumedAfter)
		}
	}
	o.Completed, o.Completion = new(len(completions)), PercentilesOf(completions)
	o.Classes = classesOf(r.scenario.Flows, result.Flows)
	o.poisson = slices.ContainsFunc(r.scenario.Flows, func(f scenario.Flow) bool { return f.Arrivals.Poisson })
	if r.scenario.Marks() {
		o.Marked = new(result.Marked)
	}
	o.Resumed = len(waits)
	if o.Resumed > 0 {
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
	if c := r.history.halfPath; c != nil {
		o.RoundTripsToHalfPath = c.roundTrips
	}
	return o
}

func (r *run) perFlow(result Result) []FlowOutcome {
	sharing, numbered := map[string]int{}, map[string]int{}
	for _, f := range r.scenario.Flows {
		sharing[f.Name]++
	}
	all := make([]FlowOutcome, len(result.Flows))
	for i, f := range result.Flows {
		label := r.scenario.Flows[i].Name
		if label == "" {
			label = fmt.Sprint("flow ", i+1)
		} else if sharing[label] > 1 {
			numbered[label]++
			label = fmt.Sprint(label, " ", numbered[label])
		}
		all[i] = FlowOutcome{Label: label, Goodput: rounded(f.Goodput), Delivered: f.Delivered, Retransmits: f.Retransmits}
		planned := r.scenario.Flows[i]
		all[i].Start = new(seconds(planned.Start))
		if planned.Request == 0 {
			all[i].Size = planned.Bytes
		}
		if f.Complete {
			all[i].CompletedAfter = new(seconds(f.CompletedAfter))
		}
		if len(all) <= mostSingleFlows {
			all[i].GoodputSeries = r.history.rates(&r.history.goodput[i])
		}
	}
	return all
}
