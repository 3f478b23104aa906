package main

import (
	"fmt"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/checks/race"
)

// resultTable returns the results of the races, and how well the emulator kept up.
func resultTable(lines []line) string {
	var (
		all     []race.Result
		refused int
	)
	out := table.New(2, "Row", "Sender", "Goodput, Mbit/s", "Retransmits", "Dropped", "Resume, s", "Share, %", "Wait, ms", "Wait p95, ms")
	for _, l := range lines {
		var resumed, shared string
		if l.row.Timeline.Interrupts() {
			resumed = resume.spread(l.results)
		}
		if l.row.hasRival() {
			shared = share.spread(l.results)
		}
		out.Add(l.row.Name, l.sender.name, goodput.spread(l.results), retransmits.spread(l.results), dropped.spread(l.results),
			resumed, shared, medianWait.spread(l.results), wait95.spread(l.results))
		all = append(all, l.results...)
	}
	for _, r := range all {
		refused += r.Refused
	}
	return fmt.Sprintf("%vThe emulator's worst delay in a run was %s ms, and the hosts refused %d packets.\n\n", out, lateness.spread(all), refused)
}
