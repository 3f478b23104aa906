package main

import (
	"cmp"
	"flag"
	"fmt"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/checks/population"
)

// simulated is one path's runs in virtual time. Shared is nil without a rival.
type simulated struct {
	path   population.Path
	Alone  *population.Result
	Shared *population.Result
}

func (s simulated) used() float64 { return s.Alone.Goodput / s.path.Capacity() }
func (s simulated) share() float64 {
	return 100 * s.Shared.Goodput / (s.Shared.Goodput + s.Shared.RivalGoodput)
}

// simulatePopulation runs this stack at both ends of random paths, in virtual time.
func simulatePopulation() func() error {
	draw, store := seedFlags(300), archiveFlags[simulated]()
	sharing := flag.Bool("share", true, "also run beside our CUBIC, on a quarter of the paths")
	worst := flag.Uint("worst", 15, "how many of the worst paths to list")
	return func() error {
		paths, err := draw()
		if err := cmp.Or(err, store.open()); err != nil {
			return err
		}
		name := func(p population.Path) string { return alone(p).Name + " ours" }
		all := make([]simulated, len(paths))
		var group errgroup.Group
		group.SetLimit(runtime.NumCPU())
		run := func(into **population.Result, simulate func() (population.Result, error)) {
			if *into == nil {
				group.Go(func() error {
					result, err := simulate()
					*into = &result
					return err
				})
			}
		}
		for i, p := range paths {
			all[i] = store.results[name(p)]
			all[i].path = p
			run(&all[i].Alone, p.Alone)
			if *sharing && p.Shared {
				run(&all[i].Shared, p.BesideCUBIC)
			}
		}
		if err := group.Wait(); err != nil {
			return err
		}
		for _, s := range all {
			store.results[name(s.path)] = s
		}
		fmt.Print(populationTables(all, *worst))
		return store.write()
	}
}

func populationTables(all []simulated, worst uint) string {
	slices.SortStableFunc(all, func(a, b simulated) int { return cmp.Compare(a.used(), b.used()) })
	slowest := table.New(2, "Worst seeds", "Path", "Late, ms", "Goodput ÷ capacity", "Wait, ms", "Dropped, %")
	var used, waits, relativeWaits, drops, shares []float64
	for i, s := range all {
		wait, dropped := 1000*s.Alone.MedianWait, 100*s.Alone.Dropped
		used, waits, drops = append(used, s.used()), append(waits, wait), append(drops, dropped)
		relativeWaits = append(relativeWaits, wait/milliseconds(2*s.path.Up.Delay))
		if uint(i) < worst {
			slowest.Add(fmt.Sprint(s.path.Seed), s.path.String(), table.Format(milliseconds(s.path.Late), 0), table.Format(s.used(), 3), table.Format(wait, 0), table.Format(dropped, 1))
		}
	}
	shared := slices.DeleteFunc(slices.Clone(all), func(s simulated) bool { return s.Shared == nil })
	slices.SortStableFunc(shared, func(a, b simulated) int { return cmp.Compare(a.share(), b.share()) })
	uneven := table.New(2, "Least even seeds", "Path", "Share, %")
	for i, s := range shared {
		shares = append(shares, s.share())
		if uint(min(i, len(shared)-1-i)) < worst/2 {
			uneven.Add(fmt.Sprint(s.path.Seed), s.path.Lossless().String(), table.Format(s.share(), 0))
		}
	}
	spread := newDistribution()
	spread.add("Goodput ÷ capacity", used, 3)
	spread.add("Median wait, ms", waits, 0)
	spread.add("Median wait ÷ round trip", relativeWaits, 2)
	spread.add("Dropped, %", drops, 1)
	spread.add("Share beside CUBIC, %", shares, 0)
	return fmt.Sprint(slowest, uneven.String(), spread)
}
