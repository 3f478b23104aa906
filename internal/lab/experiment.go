package lab

import (
	"context"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

const reportVersion = 1

// Experiment runs scenarios with the extensions off and on.
type Experiment struct {
	// Scenarios has one entry for each of Sweep's values, or one without a sweep.
	Scenarios []scenario.Scenario
	Sweep     scenario.Sweep
	Seed      uint64
	// Pcap, if set, takes a capture. Case N, from 1, has the addresses
	// 10.N.0.x when off, and 10.N.1.x when on.
	Pcap io.Writer

	// done sums the runs' progress, in millionths of a run.
	done atomic.Int64
}

const wholeRun = 1_000_000

// Progress returns the share of virtual time that has passed. Any goroutine may ask.
func (e *Experiment) Progress() float64 {
	return float64(e.done.Load()) / wholeRun / float64(2*len(e.Scenarios))
}

// Run plays every case. The same experiment gives the same report.
func (e *Experiment) Run(ctx context.Context) (*Report, error) {
	report := &Report{
		Version: reportVersion, Scenario: e.Scenarios[0].Name, Summary: e.Scenarios[0].Summary,
		Seed: e.Seed, Sweep: e.Sweep.Key, Cases: make([]Case, len(e.Scenarios)),
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(2) // The limit on buffers is for one run.
	var pcap *capture
	if e.Pcap != nil {
		pcap = newCapture(e.Pcap)
		group.SetLimit(1) // The runs follow each other in the file.
	}
	for i, s := range e.Scenarios {
		c := &report.Cases[i]
		*c = newCase(s)
		if e.Sweep.Key != "" {
			c.Value = e.Sweep.Values[i]
		}
		for on, outcome := range []*Outcome{&c.Off, &c.On} {
			r := &run{scenario: [...]scenario.Scenario{s.Off(), s}[on], seed: e.Seed, capture: pcap}
			group.Go(func() error {
				if pcap != nil {
					pcap.network = [3]byte{10, byte(i + 1), byte(on)}
				}
				return e.measure(ctx, r, outcome)
			})
		}
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return report, nil
}

func (e *Experiment) measure(ctx context.Context, r *run, into *Outcome) error {
	var reported int64
	r.history = newHistory(r.scenario)
	r.progress = func(now time.Duration) {
		done := r.history.part(now, wholeRun)
		e.done.Add(done - reported)
		reported = done
	}
	result, err := r.play(ctx)
	if err != nil {
		return err
	}
	if r.capture != nil && r.capture.Err != nil {
		return fmt.Errorf("the capture is incomplete: %w: make room, or give another file", r.capture.Err)
	}
	r.progress(r.scenario.Duration)
	*into = r.outcome(result)
	return nil
}

func newCase(s scenario.Scenario) Case {
	c := Case{
		Duration: seconds(s.Duration), MeasuredFrom: seconds(s.Measured.From), MeasuredTo: seconds(s.Measured.To),
		Interruptions: []Interruption{},
	}
	for _, e := range s.Timeline {
		c.Interruptions = append(c.Interruptions, Interruption{e.Kind.String(), seconds(e.At), seconds(min(e.End(), s.Duration))})
	}
	return c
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
