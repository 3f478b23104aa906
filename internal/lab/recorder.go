package lab

import (
	"fmt"
	"io"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// RealTime is the part of an [Outcome] that only a run of real programs has.
type RealTime struct {
	// Duration is how long the run lasted. Goodput is taken from MeasuredFrom to MeasuredTo.
	Duration     float64 `json:"duration_s"`
	MeasuredFrom float64 `json:"measured_from_s"`
	MeasuredTo   float64 `json:"measured_to_s"`
	// Late is the longest that the path was behind its time.
	Late float64 `json:"late_s"`
	// ClientTime and ClientStatus are nil unless a client ran, and ended before the scenario did.
	ClientTime   *float64 `json:"client_time_s,omitzero"`
	ClientStatus *int     `json:"client_exit_status,omitzero"`
	// HasClient is set if the run waited for a client.
	HasClient bool `json:"-"`
}

func (o *Outcome) clientFigures() []Figure {
	r := o.RealTime
	if r == nil {
		return nil
	}
	took := wait("client_time_s", "client's time", "%.3f s", r.ClientTime)
	took.awaited = r.HasClient
	return append([]Figure{took, figure("client_exit_status", "client's exit status", "%.0f", optional(r.ClientStatus))},
		detailIf(true, figure("late_s", "path late by", "%.4f s", &r.Late))...)
}

// Recorder makes a [Report] of runs in real time, which follow each other.
type Recorder struct {
	report  Report
	trials  []trial
	capture *capture
}

// NewRecorder takes the runs' names and labels. Unless pcap is nil, it gets the
// packets of [Recorder.Capture]. A write that fails ends only the capture.
func NewRecorder(s scenario.Scenario, runs []Variant, seed uint64, seeds int, pcap io.Writer) *Recorder {
	c := newCase(s)
	c.LazyWrites, c.Runs = false, runs
	r := &Recorder{
		report: Report{Version: reportVersion, Scenario: s.Name, Summary: s.Summary, Seed: seed, Seeds: seeds, RealTime: true, Cases: []Case{c}},
		trials: make([]trial, len(runs)),
	}
	for i := range r.trials {
		r.trials[i].samples = make([][]float64, seeds)
	}
	if pcap != nil {
		r.capture = newCapture(pcap)
	}
	return r
}

// Capture records what the meter sees at the client's end. Among several runs,
// run N, from 0, gets the addresses 10.1.N.x for its TCP over IPv4.
func (r *Recorder) Capture(run int, m *Meter) {
	if r.capture == nil {
		return
	}
	m.capture = r.capture
	if len(r.trials) > 1 {
		r.capture.network = [3]byte{10, 1, byte(run)} //nolint:gosec // Variants are limited to fewer than 256.
		r.report.Cases[0].Runs[run].Network = fmt.Sprintf("10.1.%d.0/24", run)
	}
}

// Record takes an outcome from [Meter.Stop]. Both indexes count from 0.
func (r *Recorder) Record(run, seedIndex int, o Outcome) { r.trials[run].record(seedIndex, o) }

// Report needs every seed of every run. Its case lasts as long as the longest of those that the plots show.
func (r *Recorder) Report() *Report {
	c := &r.report.Cases[0]
	var longest float64
	for i, t := range r.trials {
		c.Runs[i].Outcome, c.Runs[i].Estimates = t.first, estimates(t.first.Figures(), t.samples)
		longest = max(longest, t.first.Duration)
	}
	if longest > 0 {
		c.endAt(longest)
	}
	return &r.report
}

func (c *Case) endAt(end float64) {
	c.Duration, c.MeasuredTo = min(c.Duration, end), min(c.MeasuredTo, end)
	if c.MeasuredFrom >= end {
		c.MeasuredFrom = 0
	}
	begun := []Interruption{}
	for _, i := range c.Interruptions {
		if i.From < end {
			begun = append(begun, Interruption{i.Kind, i.From, min(i.To, end)})
		}
	}
	c.Interruptions = begun
}
