package lab

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

const reportVersion = 1

// Experiment runs scenarios in each of their variants.
type Experiment struct {
	// Scenarios has one entry for each of Sweep's values, or one without a sweep.
	// With Sweep2 each of those becomes one for each of its values.
	Scenarios     []scenario.Scenario
	Sweep, Sweep2 scenario.Sweep
	// Seeds counts the seeds, which follow each other from Seed. Zero means one.
	Seed  uint64
	Seeds int
	// Pcap, if set, takes a capture of the first seed. Case N, from 1, has the
	// addresses 10.N.0.x when off and 10.N.1.x when on. Other runs follow from 10.N.2.x.
	// A write that fails ends only the capture, and is for the writer to report.
	Pcap io.Writer

	// done sums the runs' progress, and total is its end, in millionths of a run.
	done, total atomic.Int64
}

const wholeRun = 1_000_000

// sharedMemory bounds the estimated memory of the runs that play at once. A larger
// run plays alone. The garbage collector lets the heap grow to twice as much.
const sharedMemory = 384 << 20

// Progress returns the share of virtual time that has passed. Any goroutine may ask.
func (e *Experiment) Progress() float64 {
	return float64(e.done.Load()) / float64(max(e.total.Load(), 1))
}

// Run plays every case. The same experiment gives the same report, on any number of CPUs.
func (e *Experiment) Run(ctx context.Context) (*Report, error) {
	report := &Report{
		Version: reportVersion, Scenario: e.Scenarios[0].Name, Summary: e.Scenarios[0].Summary,
		Seed: e.Seed, Seeds: max(e.Seeds, 1), Sweep: e.Sweep.Key, Sweep2: e.Sweep2.Key,
	}
	p := newPlan(e.Scenarios, report.Seeds, e.Pcap != nil)
	if err := e.play(ctx, p.trials); err != nil {
		return nil, err
	}
	for i, s := range e.Scenarios {
		c, planned := newCase(s.Drawn(e.Seed)), p.cases[i]
		if n := len(e.Sweep2.Values); n > 0 {
			c.Value, c.Value2 = e.Sweep.Values[i/n], e.Sweep2.Values[i%n]
		} else if e.Sweep.Key != "" {
			c.Value = e.Sweep.Values[i]
		}
		c.Off, c.On = planned.off.first, planned.on.first
		for j, v := range s.Runs() {
			t := planned.runs[j]
			shown := Variant{Name: v.Name, Label: v.Label, Outcome: t.first, Estimates: estimates(t.first.Figures(), t.samples)}
			if e.Pcap != nil {
				shown.Network = fmt.Sprintf("%d.%d.%d.0/24", t.network[0], t.network[1], t.network[2])
			}
			c.Runs = append(c.Runs, shown)
		}
		report.Cases = append(report.Cases, c)
	}
	return report, nil
}

// play runs each seed of each trial, as many at once as the CPUs and sharedMemory allow.
func (e *Experiment) play(parent context.Context, trials []*trial) error {
	for _, t := range trials {
		e.total.Add(int64(len(t.samples)) * wholeRun)
	}
	group, ctx := errgroup.WithContext(parent)
	group.SetLimit(runtime.GOMAXPROCS(0))
	memory := semaphore.NewWeighted(sharedMemory)
	var pcap *capture
	if e.Pcap != nil {
		pcap = newCapture(e.Pcap)
	}
	for _, t := range trials {
		planned := t.scenario()
		for i := range t.samples {
			seed := e.Seed + uint64(i)
			s := planned.Drawn(seed)
			r, needs := &run{scenario: s, seed: seed}, min(s.Memory(), sharedMemory)
			if pcap != nil && i == 0 {
				r.capture, needs = pcap, sharedMemory // The runs follow each other in the file.
			}
			if memory.Acquire(ctx, needs) != nil {
				return cmp.Or(group.Wait(), context.Cause(parent))
			}
			group.Go(func() error {
				defer memory.Release(needs)
				defer tightenHeap(s)()
				if r.capture != nil {
					r.capture.network = t.network
				}
				outcome, err := e.measure(ctx, r)
				if err == nil {
					t.record(i, outcome)
				}
				return err
			})
		}
	}
	return group.Wait()
}

func (e *Experiment) measure(ctx context.Context, r *run) (Outcome, error) {
	var reported int64
	r.history = newHistory(r.scenario)
	r.progress = func(now time.Duration) {
		done := r.history.part(now, wholeRun)
		e.done.Add(done - reported)
		reported = done
	}
	result, err := r.play(ctx)
	if err != nil {
		return Outcome{}, err
	}
	r.progress(r.scenario.Duration)
	return r.outcome(result), nil
}

func newCase(s scenario.Scenario) Case {
	c := Case{
		Duration: seconds(s.Duration), MeasuredFrom: seconds(s.Measured.From), MeasuredTo: seconds(s.Measured.To),
		Interruptions: []Interruption{}, LazyWrites: s.WritesLazily(),
	}
	for _, e := range s.Timeline {
		if e.Kind != scenario.Change {
			c.Interruptions = append(c.Interruptions, Interruption{e.Kind.String(), seconds(e.At), seconds(min(e.End(), s.Duration))})
		}
	}
	return c
}
