package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

const defaultRuns, cleanRuns = 3, 10

// row is a path to race on.
type row struct {
	scenario.Scenario
	runs  int
	rival bool
}

func (r row) String() string { return r.Name }

func rows() []row {
	var all, receiverMoves []row
	for _, name := range []string{"clean", "spike", "reorder", "flaps", "handover-up", "handover-down", "outage", "small-mtu"} {
		s, _ := scenario.Named(name)
		r := row{Scenario: s, runs: defaultRuns}
		if name == "clean" {
			r.runs = cleanRuns
		}
		all = append(all, r)
		if r.moves() {
			r.Scenario = s.Reversed()
			r.Name += "-rx"
			receiverMoves = append(receiverMoves, r)
		}
	}
	const ms = time.Millisecond
	return slices.Concat(all, receiverMoves, []row{
		shared("fair-near", emulator.Symmetric(30*emulator.Mbit, 20*ms, 40*ms)),
		shared("fair-mid", emulator.Symmetric(10*emulator.Mbit, 80*ms, 100*ms)),
		shared("fair-far", emulator.Symmetric(5*emulator.Mbit, 200*ms, 100*ms)),
		lossy(0.1), lossy(1), lossy(5),
	})
}

func steady(name string, path emulator.Config, from, to time.Duration) row {
	return row{runs: defaultRuns, Scenario: scenario.Scenario{
		Name: name, Path: path, Flows: []scenario.Flow{{From: scenario.Client}},
		Duration: to, Measured: scenario.Interval{From: from, To: to},
	}}
}

func shared(name string, path emulator.Config) row {
	r := steady(name, path, 10*time.Second, 40*time.Second)
	r.rival = true
	return r
}

func lossy(percent float64) row {
	path := emulator.Symmetric(10*emulator.Mbit, 80*time.Millisecond, 100*time.Millisecond)
	path.Up.Loss = percent / 100
	return steady(fmt.Sprint("loss-", percent), path, 2*time.Second, 22*time.Second)
}

// moves reports whether an end is told of a move.
func (r row) moves() bool {
	return slices.ContainsFunc(r.Timeline, func(e scenario.Event) bool { return e.Client == scenario.Moved })
}

// receiverMoves reports whether the client, which is the mover, receives.
func (r row) receiverMoves() bool { return r.Flows[0].From == scenario.Server }

// troubled reports whether the path does anything that an extension answers.
func (r row) troubled() bool { return len(r.Timeline) > 0 || r.Path.Up.Reorder > 0 }

// peakRate stands for the processor time that a race takes.
func (r row) peakRate() emulator.Rate {
	peak := r.Path.Up.Rate
	for _, e := range r.Timeline {
		peak = max(peak, e.To.Up.Rate)
	}
	return peak
}
