package lab

import (
	"fmt"
	"time"

	"github.com/uto-stack/uto-stack/stack"
)

// Result is what one run measured.
type Result struct {
	// Goodput sums that of the flows.
	Goodput float64
	// Waste covers the whole run.
	Waste
	// SinceHandover counts from the start of the last handover, or without one
	// from the start of the run.
	SinceHandover Waste
	// Marked counts the packets that a queue marked for ECN.
	Marked int
	// QueueWait is that of [Outcome].
	QueueWait *Percentiles
	// Flows are in the scenario's order.
	Flows []FlowResult
}

// Waste counts segments of all flows, in both directions.
type Waste struct {
	// Resent counts the retransmissions of data.
	Resent int
	// Dropped counts what a queue or a policer discarded, and not what the path lost.
	Dropped int
}

// FlowResult is one flow's part of a [Result].
type FlowResult struct {
	// Goodput is the receiver's rate of reading over the measured interval, in Mbit/s.
	Goodput float64
	// Delivered counts the bytes read in the whole run.
	Delivered int64
	// Complete is set if the receiver read the transfer to its end, and
	// CompletedAfter is the time from the flow's start until its last byte.
	Complete       bool
	CompletedAfter time.Duration
	// Retransmits is the flow's part of [Waste.Resent].
	Retransmits int
	// Resumed is set if a new byte was read after the timeline's last
	// interruption, and ResumedAfter is the wait for it.
	Resumed      bool
	ResumedAfter time.Duration
	// TimedOut is set if an end gave up, and TimedOutAt is when.
	TimedOut   bool
	TimedOutAt time.Duration
	// Responses counts those read to their end. Waited sums the times from
	// their requests until then.
	Responses           int
	Waited, LongestWait time.Duration
	// Sender is the sender's state at the end of the run.
	Sender stack.ConnInfo
}

func (r *run) waste() Waste {
	path := r.net.Path
	return Waste{Resent: r.resent, Dropped: path.Up.Counters().Dropped + path.Down.Counters().Dropped}
}

func (r *run) result() (Result, error) {
	all := r.waste()
	result := Result{
		Waste:         all,
		Marked:        r.net.Path.Up.Counters().Marked + r.net.Path.Down.Counters().Marked,
		QueueWait:     r.waits.percentiles(),
		SinceHandover: Waste{Resent: all.Resent - r.atHandover.Resent, Dropped: all.Dropped - r.atHandover.Dropped},
	}
	for i, f := range r.flows {
		flow, err := f.result()
		if err != nil {
			return Result{}, fmt.Errorf("flow %d: %w", i+1, err)
		}
		result.Flows = append(result.Flows, flow)
		result.Goodput += flow.Goodput
	}
	return result, nil
}
