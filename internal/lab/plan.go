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
		if values[i] = math.NaN(); f.Value != nil {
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

func newPlan(scenarios []scenario.Scenario, seeds int, captured bool) (p plan) {
	// A sweep of a setting leaves alone the variants that override it, so
	// a case may share the trials of the one before.
	var previous []*trial
	for i, s := range scenarios {
		var own []*trial
		find := func(apply func(scenario.Scenario) scenario.Scenario, seeds int, among []*trial) *trial {
			wanted := apply(s)
			var t *trial
			if j := slices.IndexFunc(among, func(t *trial) bool { return t.scenario().SameRun(wanted) }); j >= 0 {
				t = among[j]
			} else {
				t = &trial{scenario: func() scenario.Scenario { return apply(s) }, network: [3]byte{10, byte(i + 1), byte(len(own))}} //nolint:gosec // Sweeps and variants are limited to fewer than 256.
				p.trials = append(p.trials, t)
			}
			if len(t.samples) < seeds {
				t.samples = make([][]float64, seeds)
			}
			if !slices.Contains(own, t) {
				own = append(own, t)
			}
			return t
		}
		c := plannedCase{off: find(scenario.Scenario.Off, 1, previous)}
		if captured {
			// A capture has off and on of every case, each at its own addresses.
			c.on = find(scenario.With.Apply, 1, nil)
		} else {
			c.on = find(scenario.With.Apply, 1, slices.Concat(own, previous))
		}
		for _, v := range s.Runs() {
			c.runs = append(c.runs, find(v.Apply, seeds, slices.Concat(own, previous)))
		}
		if p.cases = append(p.cases, c); !captured {
			previous = own
		}
	}
	return p
}
