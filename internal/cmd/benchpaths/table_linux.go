package main

import (
	"fmt"
	"strings"

	"github.com/uto-stack/uto-stack/internal/checks/race"
)

// table returns the results in Markdown, and how well the emulator kept up.
func table(lines []line) string {
	var (
		out     strings.Builder
		all     []race.Result
		refused int
	)
	out.WriteString("| Row | Sender | Goodput, Mbit/s | Retransmits | Dropped | Resume, s | Share, % | Wait, ms | Wait p95, ms |\n")
	out.WriteString("|---|---|--:|--:|--:|--:|--:|--:|--:|\n")
	for _, l := range lines {
		fmt.Fprintf(&out, "| %s | %s |", l.row, l.sender)
		for _, column := range []struct {
			figure
			applies bool
		}{
			{goodput, true}, {retransmits, true}, {dropped, true},
			{resume, l.row.Timeline.Interrupts()}, {share, l.row.hasRival()}, {medianWait, true}, {wait95, true},
		} {
			var cell string
			if column.applies {
				cell = column.spread(l.results)
			}
			fmt.Fprintf(&out, " %s |", cell)
		}
		out.WriteString("\n")
		all = append(all, l.results...)
	}
	for _, r := range all {
		refused += r.Refused
	}
	fmt.Fprintf(&out, "\nThe emulator's worst delay in a run was %s ms, and the hosts refused %d packets.\n",
		lateness.spread(all), refused)
	return out.String()
}
