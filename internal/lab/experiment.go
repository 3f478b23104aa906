package lab

import (
	"context"
	"fmt"
	"io"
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
