package congestion

import (
	"testing"
	"time"
)

func TestBackoffDoublesUpToItsCeiling(t *testing.T) {
	var b Backoff
	expect(t, "deadline while stopped", b.Deadline(), Never)
	b.Keep(true, 0, time.Second)
	b.Keep(true, time.Hour, time.Second)
	for tries, seconds := range []int{1, 3, 7, 12, 17} {
		at := time.Duration(seconds) * time.Second
		expect(t, "deadline", b.Deadline(), at)
		expect(t, "tries", b.Tries(), tries)
		expect(t, "due early", b.Due(at-1, time.Second, 5*time.Second), false)
		expect(t, "due on time", b.Due(at, time.Second, 5*time.Second), true)
	}
	b.Keep(false, 0, 0)
	expect(t, "deadline once stopped", b.Deadline(), Never)
}
