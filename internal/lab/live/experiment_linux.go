package live

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// Experiment runs the same programs on each of its TCPs.
type Experiment struct {
	Scenario scenario.Scenario
	TCPs     []TCP
	// Seeds counts the seeds, which start at 1.
	Seeds int
	// Open makes the hosts of one run, and returns once the server is ready.
	Open func(context.Context, Run) (Ends, error)
	// Out, unless empty, is the directory for the programs' output.
	Out string
	// Pcap, if set, takes a capture of the first seed.
	Pcap io.Writer
	// Say takes the progress and the warnings.
	Say func(line string)
}

// Run is one run of an experiment.
type Run struct {
	TCP  TCP
	Seed uint64
	// Stdout and Stderr take the programs' output, by side. They are open until the ends are closed.
	Stdout, Stderr [2]*os.File
}

// Run makes one run at a time. The TCPs take turns, so that a busy spell of the machine does not fall on one alone.
func (e *Experiment) Run(ctx context.Context) (*lab.Report, error) {
	var names []lab.Variant
	for _, t := range e.TCPs {
		if e.Out != "" && (filepath.Base(t.Name) != t.Name || !filepath.IsLocal(t.Name)) {
			return nil, fmt.Errorf("the variant %q cannot name a directory of --out: rename it", t.Name)
		}
		names = append(names, lab.Variant{Name: t.Name, Label: t.Label})
	}
	recorder := lab.NewRecorder(e.Scenario, names, 1, e.Seeds, e.Pcap)
	for seedIndex := range e.Seeds {
		for i, t := range e.TCPs {
			r := Run{TCP: t, Seed: uint64(seedIndex) + 1} //nolint:gosec // It is not negative.
			name := fmt.Sprintf("%s, seed %d", t.Name, r.Seed)
			e.Say(fmt.Sprintf("run %d of %d: %s", seedIndex*len(e.TCPs)+i+1, e.Seeds*len(e.TCPs), name))
			outcome, stats, err := e.play(ctx, r, func(_ *realtime.Link, m *lab.Meter) {
				if seedIndex == 0 {
					recorder.Capture(i, m)
				}
			})
			if err != nil {
				return nil, cmp.Or(context.Cause(ctx), fmt.Errorf("%s: %w", name, err))
			}
			for _, warning := range e.warnings(outcome, stats) {
				e.Say(fmt.Sprintf("warning: %s: %s", name, warning))
			}
			recorder.Record(i, seedIndex, outcome)
		}
	}
	return recorder.Report(), nil
}

func (e *Experiment) play(ctx context.Context, r Run, prepare func(*realtime.Link, *lab.Meter)) (_ lab.Outcome, _ realtime.Stats, err error) {
	defer func() {
		for _, file := range append(r.Stdout[:], r.Stderr[:]...) {
			_ = file.Close() // Only the programs have written to it.
		}
	}()
	for _, side := range []scenario.Side{scenario.Client, scenario.Server} {
		var errs [2]error
		r.Stdout[side], errs[0] = e.create(r, side.String()+".out")
		r.Stderr[side], errs[1] = e.create(r, side.String()+".err")
		err = cmp.Or(errs[:]...)
		if err != nil {
			return lab.Outcome{}, realtime.Stats{}, fmt.Errorf("%w: give --out another directory", err)
		}
	}
	ends, err := e.Open(ctx, r)
	if err != nil {
		return lab.Outcome{}, realtime.Stats{}, err
	}
	defer func() { err = errors.Join(err, ends.Close()) }()
	return Play(ctx, r.TCP.Scenario, r.Seed, ends, prepare)
}

func (e *Experiment) create(r Run, name string) (*os.File, error) {
	if e.Out == "" {
		return os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	}
	dir := filepath.Join(e.Out, r.TCP.Name, strconv.FormatUint(r.Seed, 10))
	err := os.MkdirAll(dir, 0o777)
	if err != nil {
		return nil, err
	}
	return os.Create(filepath.Join(dir, name))
}

func (e *Experiment) warnings(o lab.Outcome, stats realtime.Stats) (all []string) {
	busy := Busy(stats)
	if busy != "" {
		all = append(all, busy)
	}
	if o.ClientStatus != nil && *o.ClientStatus != 0 {
		hint := "--out DIR keeps its output"
		if e.Out != "" {
			hint = "see its client.err"
		}
		all = append(all, fmt.Sprintf("the client exited with status %d: %s", *o.ClientStatus, hint))
	}
	if o.Delivered == 0 {
		all = append(all, "no TCP data crossed the path")
	} else if o.MeasuredFrom == 0 && e.Scenario.Measured.From > 0 {
		all = append(all, fmt.Sprintf("the client ended before the scenario measures, at %v, so its goodput is that of the whole run", e.Scenario.Measured.From))
	}
	return all
}

// tolerableLateness is well below the shortest RTO, and above what an idle machine's scheduler causes.
const tolerableLateness = 20 * time.Millisecond

// Busy returns a warning if a run cannot be trusted, or else nothing.
func Busy(stats realtime.Stats) string {
	const advice = "the machine was too busy for this run to be trusted (%s): stop other work, or lower the path's rate"
	switch {
	case stats.MaxLate > tolerableLateness:
		return fmt.Sprintf(advice, fmt.Sprint("the path was up to ", stats.MaxLate.Round(time.Millisecond), " late"))
	case stats.Refused > 0:
		return fmt.Sprintf(advice, fmt.Sprint("the hosts had no room for ", stats.Refused, " packets"))
	}
	return ""
}
