package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/population"
)

func TestMissIsRepeatedWithLinuxAndJudged(t *testing.T) {
	paths := []population.Path{population.Draw(1), population.Draw(2)}
	var lines []line
	for i, rate := range []float64{5, 10, 9.6, 8, 10, 5, 10, 10} {
		lines = addLine(lines, alone(paths[i/4]), entrants[i%4].sender, 1)
		lines[i].results[0].Goodput = rate
	}
	want := "- `to-linux`: 2 of 2 paths reach 0.95 × best, and 2 reach 0.85. The target is met.\n" +
		"- `to-ours`: 1 of 2 paths reach 0.95 × best, and 1 reach 0.85. The target is **missed**.\n"
	if got := randomTables(paths, lines); !strings.Contains(got, want) {
		t.Errorf("the tables are\n%s", got)
	}
	added := repeatMisses(lines)
	var runs []int
	for _, l := range lines {
		runs = append(runs, len(l.results))
	}
	if !added || !slices.Equal(runs, []int{3, 3, 1, 3, 1, 1, 1, 1}) {
		t.Errorf("the runs are %v", runs)
	}
}
