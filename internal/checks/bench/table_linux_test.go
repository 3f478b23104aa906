package main

import (
	"strings"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/race"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

func TestTableShowsMedianAndRange(t *testing.T) {
	lines, err := plan(rows(), "outage,share-deep", "full", 0)
	if err != nil {
		t.Fatal(err)
	}
	lines[0].results = []race.Result{{Goodput: 2, Resume: time.Second}, {Resume: emulator.Forever}, {Goodput: 1.5, Resume: 2 * time.Second}}
	lines[1].results = []race.Result{{Goodput: 1, RivalGoodput: 3, Retransmits: 4, Dropped: 2}, {Goodput: 3, RivalGoodput: 1, Retransmits: 8, Dropped: 2}}
	for i := range lines[1].results {
		lines[1].results[i].MedianWait, lines[1].results[i].Wait95 = 7*ms, 30*ms
	}
	want := "| outage | full | 1.50 (0.00–2.00) | 0 | 0 | 2.00 (1.00–never) |  | 0 | 0 |\n" +
		"| share-deep | full | 2.00 (1.00–3.00) | 6 (4–8) | 2 |  | 50 (25–75) | 7 | 30 |\n"
	if got := resultTable(lines); !strings.Contains(got, want) {
		t.Errorf("the table is\n%s\nwant it to hold\n%s", got, want)
	}
}
