package main

import (
	"fmt"
	"strings"

	"github.com/uto-stack/uto-stack/internal/checks/race"
	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// virtualTable plays the judged sender's races again in virtual time, and
// returns both goodputs in Markdown. It is empty if that sender did not run.
func virtualTable(lines []line) (string, error) {
	var body strings.Builder
	for _, l := range lines {
		if l.sender.name != judged {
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
		fmt.Fprintf(&body, "| %s | %s | %s | %s |\n", l.row, goodput.spread(l.results), goodput.spread(virtual), ratio)
	}
	if body.Len() == 0 {
		return "", nil
	}
	return fmt.Sprintf("\n| Row | `%s` in real time, Mbit/s | In virtual time, Mbit/s | Virtual / real |\n|---|--:|--:|--:|\n%s", judged, body.String()), nil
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
