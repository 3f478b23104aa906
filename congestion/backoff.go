package congestion

import (
	"math"
	"time"
)

// Never is the deadline of something that is not due.
const Never = time.Duration(math.MaxInt64)

// doubled is base after so many doublings, up to ceiling.
func doubled(base time.Duration, times int, ceiling time.Duration) time.Duration {
	if base > ceiling>>times {
		return ceiling
	}
	return base << times
}

// Backoff schedules tries at doubling intervals. The zero value is stopped.
type Backoff struct {
	next    time.Duration
	tries   int32
	running bool
}

// Keep starts the schedule, with a first try after interval, or stops it.
func (b *Backoff) Keep(running bool, now, interval time.Duration) {
	if running != b.running {
		*b = Backoff{running: running, next: now + interval}
	}
}

// Deadline is when the next try is due.
func (b *Backoff) Deadline() time.Duration {
	if !b.running {
		return Never
	}
	return b.next
}

// Advance counts a try, and schedules the next.
func (b *Backoff) Advance(now, interval, ceiling time.Duration) {
	b.tries = min(b.tries+1, math.MaxInt16)
	b.next = now + doubled(interval, int(b.tries), ceiling)
}

// Tries counts the tries since the start.
func (b *Backoff) Tries() int { return int(b.tries) }
