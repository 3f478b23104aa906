package main

import (
	"cmp"
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

const (
	// slot is the schedule's unit of time. At most one race starts in each, as
	// races that begin together would burst together.
	slot = 100 * ms
	// leastLoad is what even an idle race counts for, as each takes memory.
	leastLoad = 2 * mbit
	// linuxPercent is the processor time of a race between two kernels, as a
	// share of that with this stack as the sender. It is measured on "clean".
	linuxPercent = 60
)

// booking is one run of a line, and when it starts.
type booking struct {
	line
	run   int
	start time.Duration
}

// load stands for the processor time that a run takes in each of its slots.
// One slot more covers setting up and closing.
func (l line) load(budget emulator.Rate) []emulator.Rate {
	load := make([]emulator.Rate, l.row.Duration/slot+1)
	for i := range load {
		rate := l.row.rateAt(time.Duration(i) * slot)
		if l.sender.linux {
			rate = rate * linuxPercent / 100
		}
		load[i] = min(max(rate, leastLoad), budget)
	}
	return load
}

// timetable is what has been booked, by slot.
type timetable struct {
	budget emulator.Rate
	used   []emulator.Rate
	starts map[int]bool
}

// book takes the first place with room from a slot on, and returns its slot.
func (t *timetable) book(load []emulator.Rate, from int) int {
	for !t.fits(load, from) {
		from++
	}
	t.used = append(t.used, make([]emulator.Rate, max(0, from+len(load)-len(t.used)))...)
	for i, rate := range load {
		t.used[from+i] += rate
	}
	t.starts[from] = true
	return from
}

func (t *timetable) fits(load []emulator.Rate, at int) bool {
	for i := 0; i < len(load) && at+i < len(t.used); i++ {
		if t.used[at+i]+load[i] > t.budget {
			return false
		}
	}
	return !t.starts[at]
}

// schedule lists the runs that are not done by their start, so that their load never exceeds the
// budget. A line's runs are spread over the whole time and never overlap, so
// that a disturbance of the machine cannot spoil a median.
func schedule(lines []line, budget emulator.Rate) []booking {
	var bookings []booking
	for _, l := range lines {
		for run := l.done; run < len(l.results); run++ {
			bookings = append(bookings, booking{line: l, run: run})
		}
	}
	// In each round the longest go first, so that the short ones fill the gaps.
	round := func(b booking) int { return b.run * defaultRuns / len(b.results) }
	slices.SortStableFunc(bookings, func(a, b booking) int {
		return cmp.Or(cmp.Compare(round(a), round(b)), cmp.Compare(b.row.Duration, a.row.Duration))
	})
	table := timetable{budget: budget, starts: map[int]bool{}}
	free := map[[2]string]int{} // the slot after each line's last run
	for i, b := range bookings {
		name, load := [2]string{b.row.Name, b.sender.name}, b.load(budget)
		at := table.book(load, free[name])
		bookings[i].start, free[name] = time.Duration(at)*slot, at+len(load)
	}
	slices.SortFunc(bookings, func(a, b booking) int { return cmp.Compare(a.start, b.start) })
	return bookings
}

// length returns when the last race ends.
func length(bookings []booking) (end time.Duration) {
	for _, b := range bookings {
		end = max(end, b.start+b.row.Duration)
	}
	return end
}
