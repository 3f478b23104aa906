package main

import (
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/race"
)

func TestTargetsAreJudgedByTheRivalsOfTheSameRow(t *testing.T) {
	results := map[string][]race.Result{
		"clean linux":     {{Goodput: 20}},
		"clean linux-bbr": {{Goodput: 40}},
		"clean full":      {{Goodput: 45}, {Goodput: 37}, {Goodput: 45}},
		"bloat linux":     {{Goodput: 10, MedianWait: 500 * ms}},
		"bloat linux-bbr": {{Goodput: 8, MedianWait: 36 * ms}},
		"bloat full":      {{Goodput: 1}, {Goodput: 9.6, MedianWait: 40 * ms}, {Goodput: 9.7, MedianWait: 50 * ms}},
		"spike linux":     {{Goodput: 1}},
		"spike full":      {{Goodput: 9, Retransmits: 10}},
	}
	planned, err := plan(rows(), "clean,bloat,spike", "linux,linux-bbr,full", 0)
	if err != nil {
		t.Fatal(err)
	}
	var lines []line
	for _, l := range planned {
		l.results = results[l.row.Name+" "+l.sender.name]
		if l.results != nil {
			lines = append(lines, l)
		}
	}
	want := `| clean | goodput ≥ 0.95 × best in every run | 38.00 | 37.00 | **no** |
| bloat | goodput ≥ 0.95 × best | 9.50 | 9.60 | yes |
| bloat | wait ≤ 1 × linux-bbr | 36 | 40 | **no** |
| spike | goodput ≥ 0.95 × best |  | 9.00 | unknown: a rival did not run |
| spike | retransmits ≤ 10 | 10 | 10 | yes |

` + "`full` meets 2 of 5 targets.\n\n"
	if got := verdicts(lines); !strings.HasSuffix(got, want) {
		t.Errorf("the verdicts are\n%s\nwant them to end in\n%s", got, want)
	}
}
