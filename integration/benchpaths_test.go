//go:build integration

package integration

import (
	"fmt"
	"strings"
	"testing"
)

func TestBenchPathsRacesARow(t *testing.T) {
	t.Parallel()
	table, err := goCommand(workspace, "run", "-trimpath", "../internal/checks/bench", "paths",
		"-rows", "handover-down", "-senders", "linux,full", "-runs", "1")
	check(t, err)
	for _, sender := range []string{"linux", "full"} {
		_, line, _ := strings.Cut(table, "| handover-down | "+sender+" |")
		var (
			goodput, resume float64
			resent, dropped int
		)
		if _, err := fmt.Sscanf(line, " %f | %d | %d | %f |", &goodput, &resent, &dropped, &resume); err != nil {
			t.Fatalf("no figures for %s: %v\n%s", sender, err, table)
		}
		// The new path has 2 Mbit/s and a delay of 40 ms, and a window was lost in the gap. Goodput also
		// counts what the receiver held behind a hole, which may be a window or two of the old path.
		if goodput <= 0 || goodput > 10 || resent == 0 || resume < 0.03 {
			t.Errorf("the figures for %s cannot be true of this path:\n%s", sender, table)
		}
	}
}
