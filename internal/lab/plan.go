package lab

import (
	"math"
	"slices"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// trial is one variant of one scenario, with what its seeds measured.
type trial struct {
	// scenario is made when it is needed, as a sweep of many flows would hold much memory.
	scenario func() scenario.Scenario
	// network is the start of the trial's addresses in a capture.
	network [3]byte
	// first is the whole outcome of the first seed. The others keep only their figures.
	first Outcome
	// samples has the values of [Outcome.Figures] for each seed, with NaN for those that it lacks.
	samples [][]float64
}

func (t *trial) record(seedIndex int, o Outcome) {
	if seedIndex == 0 {
		t.first = o
	}
	figures := o.Figures()
	values := make([]float64, len(figures))
	for i, f := range figures {
		values[i] = math.NaN()
		if f.Value != nil {
			values[i] = *f.Value
		}
	}
	t.samples[seedIndex] = values
}

// plan lists the trials of an experiment. Parts of the report that are the same run share one.
type plan struct {
	trials []*trial
	cases  []plannedCase
}

type plannedCase struct {
	off, on *trial
	runs    []*trial
}

// newPlan gives the first seed to off and on, and all seeds to the runs that a report shows.
func newPlan(scenarios []scenario.Scenario, seeds int, captured bool) (p plan) {
	type candidate struct {
		*trial
		applied scenario.Scenario
	}
	// A sweep of a setting leaves alone the variants that override it, so
	// a case may share the trials of the one before.
	var previous, own []candidate
	for i, s := range scenarios {
		find := func(apply func(scenario.Scenario) scenario.Scenario, seeds int, mayShare bool) *trial {
			c := candidate{applied: apply(s)}
			same := func(other candidate) bool { return mayShare && other.applied.SameRun(c.applied) }
			if j := slices.IndexFunc(own, same); j >= 0 {
				c = own[j]
			} else if j := slices.IndexFunc(previous, same); j >= 0 && !captured {
				c = previous[j]
				own = append(own, c)
			} else {
				network := [3]byte{10, byte(i + 1), byte(len(own))} //nolint:gosec // Sweeps and variants are limited to fewer than 256.
				c.trial = &trial{scenario: func() scenario.Scenario { return apply(s) }, network: network}
				own, p.trials = append(own, c), append(p.trials, c.trial)
			}
			if len(c.samples) < seeds {
				c.samples = make([][]float64, seeds)
			}
			return c.trial
		}
		// A capture has off and on of every case at their own addresses, even if they are the same run.
		c := plannedCase{off: find(scenario.Scenario.Off, 1, true), on: find(scenario.With.Apply, 1, !captured)}
		for _, v := range s.Runs() {
			c.runs = append(c.runs, find(v.Apply, seeds, true))
		}
		p.cases, previous, own = append(p.cases, c), own, nil
	}
	return p
}
