package realtime

import (
	"slices"
	"sort"
	"time"
)

// clock is the emulator's scheduler. It trails the wall clock, and shows each
// callback the very time that it asked for, so lateness never adds up.
type clock struct {
	now time.Duration
	// timers has the earliest last, as nearly all come and go at that end.
	timers []timer
}

type timer struct {
	due  time.Duration
	call func()
}

func (c *clock) Now() time.Duration { return c.now }

func (c *clock) At(t time.Duration, f func()) {
	t = max(t, c.now)
	i := sort.Search(len(c.timers), func(i int) bool { return c.timers[i].due <= t })
	c.timers = slices.Insert(c.timers, i, timer{t, f})
}

// next returns when the first timer is due, if there is one.
func (c *clock) next() (time.Duration, bool) {
	if len(c.timers) == 0 {
		return 0, false
	}
	return c.timers[len(c.timers)-1].due, true
}

// advance runs what is due by wall, and returns how late the first of it was.
func (c *clock) advance(wall time.Duration) (late time.Duration) {
	for due, ok := c.next(); ok && due <= wall; due, ok = c.next() {
		last := len(c.timers) - 1
		call := c.timers[last].call
		c.timers = slices.Delete(c.timers, last, last+1)
		c.now, late = due, max(late, wall-due)
		call()
	}
	c.now = wall
	return late
}
