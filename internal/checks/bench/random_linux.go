package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/checks/population"
	"github.com/uto-stack/uto-stack/internal/checks/race"
)

// The target is that most paths reach good, and all reach least, as factors on the better of Linux's two.
const good, least, mostPaths = 0.95, 0.85, 0.95

// entrant is a sender and its receiver.
type entrant struct {
	sender
	toOurs bool
}

var entrants = []entrant{
	{sender: sender{name: "linux-cubic", linux: true, cc: "cubic"}},
	{sender: sender{name: "linux-bbr", linux: true, cc: "bbr"}},
	{sender: sender{name: "to-linux"}},
	{sender: sender{name: "to-ours"}, toOurs: true},
}

// seedFlags returns what draws the paths that the flags name.
func seedFlags(usualCount int) func() ([]population.Path, error) {
	first := flag.Uint64("first", 1, "the first `seed`")
	count := flag.Int("n", usualCount, "the number of paths")
	list := flag.String("seeds", "", "the seeds, with commas between, in place of -first and -n")
	return func() (paths []population.Path, err error) {
		if *count < 1 || *count > 1e5 {
			return nil, errors.New("-n is out of range: give 1 to 100000")
		}
		if *list == "" {
			for i := range uint64(*count) {
				paths = append(paths, population.Draw(*first+i))
			}
			return paths, nil
		}
		for text := range strings.SplitSeq(*list, ",") {
			seed, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
			if err != nil {
				return nil, fmt.Errorf("%q is no seed: give whole numbers", text)
			}
			paths = append(paths, population.Draw(seed))
		}
		return paths, nil
	}
}

func alone(p population.Path) row { return bulk(fmt.Sprint("seed-", p.Seed), p.Config) }

func besideCUBIC(p population.Path) row {
	r := builtin("share-deep")
	r.Name, r.Path = fmt.Sprint("shared-", p.Seed), p.Lossless().Config
	return r
}

// random races Linux and this stack, with its default settings, over paths drawn at random.
func random() func() error {
	draw, races := seedFlags(40), racerFlags()
	senderNames := flag.String("senders", "", "the senders to race, with commas between (default all): "+strings.Join(names(entrants), ", "))
	sharing := flag.Bool("share", true, "also run to-linux and linux-bbr beside a CUBIC flow, on a quarter of the paths")
	return func() error {
		paths, err := draw()
		chosen, unknown := choose("sender", entrants, *senderNames)
		if err := cmp.Or(err, unknown); err != nil {
			return err
		}
		var lines []line
		for _, p := range paths {
			for _, e := range chosen {
				r := alone(p)
				r.toOurs = e.toOurs
				lines = addLine(lines, r, e.sender, 1)
				if *sharing && p.Shared && !e.toOurs && e.cc != "cubic" {
					lines = addLine(lines, besideCUBIC(p), e.sender, 1)
				}
			}
		}
		for more := true; more; more = repeatMisses(lines) {
			if err := races.run(lines, ""); err != nil {
				return err
			}
		}
		fmt.Print(randomTables(paths, lines))
		return nil
	}
}

// toBest is NaN unless the sender and both of Linux's ran on the row.
func toBest(lines []line, row, sender string) float64 {
	of := func(sender string) float64 { return goodput.median(resultsOf(lines, row, sender)) }
	return of(sender) / max(of("linux-cubic"), of("linux-bbr"))
}

// repeatMisses gives more runs to each of our lines that misses, and to Linux's on
// the same path. It reports whether it added any.
func repeatMisses(lines []line) (added bool) {
	var missed []line
	for _, l := range lines {
		if !l.sender.linux && toBest(lines, l.row.Name, l.sender.name) < good {
			missed = append(missed, l)
		}
	}
	for _, m := range missed {
		for i, l := range lines {
			if l.row.Name == m.row.Name && (l.sender.linux || l.sender.name == m.sender.name) && len(l.results) < defaultRuns {
				lines[i].results, added = make([]race.Result, defaultRuns), true
			}
		}
	}
	return added
}

func randomTables(paths []population.Path, lines []line) string {
	cell := func(f figure, r row, sender string) string {
		if results := resultsOf(lines, r.Name, sender); results != nil {
			return f.spread(results)
		}
		return ""
	}
	each := table.New(2, slices.Concat([]string{"Seed", "Path"}, names(entrants), []string{"to-linux ÷ best", "to-ours ÷ best"})...)
	shares := table.New(2, "Beside CUBIC", "Path", "Our share, %", "linux-bbr's share, %")
	ratios := map[string][]float64{}
	for _, p := range paths {
		cells := []string{fmt.Sprint(p.Seed), p.String()}
		for _, e := range entrants {
			cells = append(cells, cell(goodput, alone(p), e.name))
		}
		for _, e := range entrants[2:] {
			var text string
			if ratio := toBest(lines, alone(p).Name, e.name); !math.IsNaN(ratio) {
				text, ratios[e.name] = table.Format(ratio, 3), append(ratios[e.name], ratio)
			}
			cells = append(cells, text)
		}
		each.Add(cells...)
		r := besideCUBIC(p)
		if ours, bbr := cell(share, r, "to-linux"), cell(share, r, "linux-bbr"); ours+bbr != "" {
			shares.Add(fmt.Sprint(p.Seed), p.Lossless().String(), ours, bbr)
		}
	}
	spread, verdict := newDistribution(), ""
	for _, e := range entrants[2:] {
		if all := ratios[e.name]; all != nil {
			spread.add(e.name+" ÷ best", all, 2)
			verdict += fmt.Sprintf("- `%s`: %s\n", e.name, judge(all))
		}
	}
	var all []race.Result
	for _, l := range lines {
		all = append(all, l.results...)
	}
	return fmt.Sprintf("%v%v%v%s\nGoodput is in Mbit/s. The emulator's worst delay in a run was %s ms.\n", each, shares, spread, verdict, lateness.spread(all))
}

func judge(ratios []float64) string {
	reach := func(limit float64) int {
		n, _ := slices.BinarySearch(slices.Sorted(slices.Values(ratios)), limit)
		return len(ratios) - n
	}
	verdict := "**missed**"
	if float64(reach(good))/float64(len(ratios)) >= mostPaths && reach(least) == len(ratios) {
		verdict = "met"
	}
	return fmt.Sprintf("%d of %d paths reach %v × best, and %d reach %v. The target is %s.", reach(good), len(ratios), good, reach(least), least, verdict)
}

// distribution is a table with a line of percentiles for each figure.
type distribution struct{ *table.Table }

func newDistribution() distribution {
	return distribution{table.New(1, "Over the paths", "Lowest", "5%", "25%", "Median", "75%", "95%", "Highest")}
}

func (d distribution) add(name string, values []float64, decimals int) {
	if len(values) == 0 {
		return
	}
	cells := []string{name}
	for _, percent := range []int{0, 5, 25, 50, 75, 95, 100} {
		cells = append(cells, table.Format(table.Percentile(values, percent), decimals))
	}
	d.Add(cells...)
}
