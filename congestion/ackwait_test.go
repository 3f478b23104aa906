package congestion

import (
	"testing"
	"time"
)

func TestAckWaitIsTheDelayAboveTheLeast(t *testing.T) {
	var c ackClock
	const firstStamp = Stamp(1<<32 - 150) // it wraps
	for i, delay := range []int{30, 20, 20, 50, 21, 90} {
		sentAt := time.Duration(i) * 100 * time.Millisecond
		got := c.wait(sentAt+time.Duration(delay)*time.Millisecond, firstStamp+Stamp(sentAt/granularity), roundTrip)
		want := time.Duration([]int{0, 0, 0, 29, 0, 69}[i]) * time.Millisecond
		between(t, "the wait", got, want-granularity/4, want)
	}
}

func TestOtherClocksShowNoWait(t *testing.T) {
	for name, tick := range map[string]time.Duration{
		"slow by 100 ppm": granularity + granularity/10_000, "of 10 ms": 10 * time.Millisecond, "of 1 µs": time.Microsecond,
	} {
		var c ackClock
		var longest time.Duration
		for now := time.Duration(0); now < time.Hour; now += roundTrip {
			if wait := c.wait(now, Stamp(now/tick), roundTrip); now > time.Second {
				longest = max(longest, wait)
			}
		}
		expect(t, "the longest wait by a clock "+name, longest, 0)
	}
}
