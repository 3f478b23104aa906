package main

import (
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

func TestScheduleKeepsToItsBudgetAndFillsIt(t *testing.T) {
	const budget = 200 * mbit
	lines, err := plan(rows(), "", "", 0)
	if err != nil {
		t.Fatal(err)
	}
	bookings := schedule(lines, budget)
	used, ends, runs := map[time.Duration]emulator.Rate{}, map[string]time.Duration{}, map[string]int{}
	for i, b := range bookings {
		name := b.row.Name + " " + b.sender.name
		if b.run != runs[name] || b.start < ends[name] || i > 0 && b.start <= bookings[i-1].start {
			t.Fatalf("run %d of %s is out of turn at %v", b.run, name, b.start)
		}
		ends[name], runs[name] = b.start+b.row.Duration, b.run+1
		for j, rate := range b.load(budget) {
			at := b.start + time.Duration(j)*slot
			used[at] += rate
			if used[at] > budget {
				t.Fatalf("the load at %v is %d", at, used[at])
			}
		}
	}
	if len(runs) != len(lines) || runs["clean full"] != 10 || runs["bloat linux-bbr"] != 3 {
		t.Errorf("the runs are %v", runs)
	}
	if got := length(bookings); got > 8*time.Minute {
		t.Errorf("a default run on two cores takes %v", got)
	}
}

func TestSmallestBudgetRunsEachRaceAlone(t *testing.T) {
	lines, err := plan(rows(), "outage,handover-up", "linux,full", 1)
	if err != nil {
		t.Fatal(err)
	}
	bookings := schedule(lines, mbit)
	for i := 1; i < 4; i++ {
		if end := length(bookings[:i]); bookings[i].start < end {
			t.Errorf("race %d starts at %v, before %v", i, bookings[i].start, end)
		}
	}
}

func TestRateFollowsThePath(t *testing.T) {
	for name, want := range map[string][3]emulator.Rate{
		"handover-up": {2, 0, 50}, "handover-down-rx": {50, 0, 2}, "silent-up": {2, 50, 50}, "policer": {10, 10, 10},
	} {
		chosen, err := choose("row", rows(), name)
		if err != nil {
			t.Fatal(err)
		}
		for i, at := range []time.Duration{4900 * ms, 5 * sec, 5500 * ms} {
			if got := chosen[0].rateAt(at); got != want[i]*mbit {
				t.Errorf("%s carries %d at %v, want %d Mbit/s", name, got, at, want[i])
			}
		}
	}
}
