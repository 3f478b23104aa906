package scenario

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// Arrivals makes a [Flow] stand for several, of which the seed decides the starts or the sizes.
type Arrivals struct {
	// Entry is the flow's position in the file. Each entry has its own random
	// numbers, so a change to one leaves the draws of the others alone.
	Entry uint64
	// Count is the most flows that start. Zero means that the flow stands for itself.
	Count int
	// Every is the time between two starts, or with Poisson its mean.
	Every   time.Duration
	Poisson bool
}

// within returns how many flows start in a time, if they are evenly spaced.
func (a Arrivals) within(d time.Duration) int {
	if a.Every == 0 {
		return a.Count
	}
	return int(min(int64(a.Count), int64((d+a.Every-1)/a.Every)))
}

// until returns the end of the time in which the flow is active.
func (f Flow) until(s Scenario) time.Duration { return min(cmp.Or(f.Stop, s.Duration), s.Duration) }

// Drawn returns the scenario with the flows that a seed gives. No setting
// has a part in them, so all variants meet the same ones.
func (s Scenario) Drawn(seed uint64) Scenario {
	return s.withEachFlow(func(entry uint64) func(*Flow, Arrivals) time.Duration {
		starts, sizes := random(seed, 2*entry), random(seed, 2*entry+1)
		return func(f *Flow, a Arrivals) time.Duration {
			if f.Sizes != nil && f.Request != 0 {
				f.responseSeed = sizes.Uint64()
			} else if f.Sizes != nil {
				f.Bytes = f.Sizes.Quantile(sizes.Float64())
			}
			if a.Poisson {
				return time.Duration(math.Round(starts.ExpFloat64() * float64(a.Every)))
			}
			return a.Every
		}
	})
}

// typical is [Scenario.Drawn] with the mean in place of each draw.
func (s Scenario) typical() Scenario {
	return s.withEachFlow(func(uint64) func(*Flow, Arrivals) time.Duration {
		return func(_ *Flow, a Arrivals) time.Duration { return a.Every }
	})
}

// withEachFlow lists the flows of all arrivals, up to one beyond the limit. For each
// entry, drawer gives a function that completes a flow and returns the time until the next.
func (s Scenario) withEachFlow(drawer func(entry uint64) func(*Flow, Arrivals) time.Duration) Scenario {
	if !s.hasDraws() {
		return s
	}
	var flows []Flow
	for _, f := range s.Flows {
		a := f.Arrivals
		if a.Count == 0 {
			flows = append(flows, f)
			continue
		}
		f.Arrivals.Count = 0
		draw := drawer(a.Entry)
		for i := 0; i < a.Count && f.Start < f.until(s) && len(flows) <= MostFlows; i++ {
			gap := draw(&f, a)
			flows = append(flows, f)
			f.Start += gap
		}
	}
	s.Flows = flows
	return s
}

func (s Scenario) hasDraws() bool {
	return slices.ContainsFunc(s.Flows, func(f Flow) bool { return f.Arrivals.Count != 0 })
}

// ResponseSizes returns a function that gives the size of each response in turn.
func (f Flow) ResponseSizes() func() int64 {
	if f.Sizes == nil {
		return func() int64 { return f.Bytes }
	}
	shares := random(f.responseSeed, 0)
	return func() int64 { return f.Sizes.Quantile(shares.Float64()) }
}

// random keeps clear of the streams that the path takes from the same seed.
func random(seed, stream uint64) *rand.Rand {
	return rand.New(rand.NewPCG(seed, ^stream)) //nolint:gosec // Runs must repeat.
}

// CheckDraws reports whether the flows that each seed gives are within the limits.
// A long tail can put them far above the mean, by which [File.Scenarios] and [CheckSeeds] go.
func CheckDraws(all []Scenario, first uint64, seeds int) error {
	if !slices.ContainsFunc(all, Scenario.hasDraws) {
		return nil
	}
	var total float64
	for seed := first; seeds > 0; seed, seeds = seed+1, seeds-1 {
		var packets float64
		for _, s := range all {
			s = s.Drawn(seed)
			if len(s.Flows) > MostFlows {
				return fmt.Errorf("with seed %d the flows are above the limit of %d: give a count, a longer every or an earlier stop", seed, MostFlows)
			}
			err := s.checkBuffers()
			if err != nil {
				return fmt.Errorf("with seed %d %w", seed, err)
			}
			own := s.packets()
			packets, total = packets+own, total+own*float64(len(s.Runs()))
		}
		if packets > mostPackets || total > mostTotalPackets {
			return fmt.Errorf("with the flows of seed %d this would take more than the limit of %.0f million packets, or %.0f million for all seeds: give the sizes a lower max, or lower the duration",
				seed, mostPackets/1e6, mostTotalPackets/1e6)
		}
	}
	return nil
}
