package main

import (
	"fmt"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/checks/race"
	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// virtualTable plays the judged sender's races again in virtual time, and
// returns both goodputs in Markdown. It is empty if that sender did not run.
func virtualTable(lines []line) (string, error) {
	out := table.New(1, "Row", "`"+judged+"` in real time, Mbit/s", "In virtual time, Mbit/s", "Virtual / real")
	for _, l := range lines {
		if l.sender.name != judged || l.row.noSACK { // A scenario cannot turn SACK off.
			continue
		}
		virtual := make([]race.Result, len(l.results))
		for run := range virtual {
			r := l.race(run)
			result, err := lab.Run(withoutLinux(r), r.Seed)
			if err != nil {
				return "", fmt.Errorf("%s in virtual time: %w", l.row, err)
			}
			virtual[run].Goodput = result.Flows[0].Goodput
		}
		var ratio string
		if measured := goodput.median(l.results); measured > 0 {
			ratio = fmt.Sprintf("%.2f", goodput.median(virtual)/measured)
		}
		out.Add(l.row.Name, goodput.spread(l.results), goodput.spread(virtual), ratio)
	}
	return out.String(), nil
}

// withoutLinux has this stack stand in for a Linux server. Like Linux, it
// sends neither new option.
func withoutLinux(r race.Race) scenario.Scenario {
	s := r.Scenario
	if r.Linux[scenario.Server] {
		s.Server = scenario.End{}
	}
	return s
}
