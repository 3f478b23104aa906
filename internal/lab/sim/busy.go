package sim

import (
	"math/rand/v2"
	"time"
)

// busy decides when a host is held up. See [HostConfig.Late].
type busy struct {
	late   time.Duration
	random *rand.Rand
	// from and until bound the present or the next hold.
	from, until time.Duration
}

// wait returns the time until the host runs again. It is not positive if the host runs now.
func (b *busy) wait(now time.Duration) time.Duration {
	for b.late > 0 && b.until <= now {
		b.from = b.until + 1 + time.Duration(b.random.Int64N(2*int64(b.late)))
		b.until = b.from + time.Duration(b.random.Int64N(int64(b.late)))
	}
	if now < b.from {
		return 0
	}
	return b.until - now
}
