package congestion

import "time"

const (
	// The peer's clock may run slower than ours by one part in maxClockSkew. Typical
	// skews are 100 to 200 ppm (RFC 6817, A.2).
	maxClockSkew = 4096
	// distrustTime is how long a clock is ignored after it has shown an impossible wait.
	distrustTime = 5 * time.Second
)

// ackClock measures how long ACKs wait on their way back, from the peer's timestamps.
// As in RFC 6817, A.1, the wait is the one-way delay above its minimum, in which the
// offset between the clocks cancels out.
type ackClock struct {
	// base is when an ACK with the timestamp stamp would have arrived without a wait.
	base        time.Duration
	trustedFrom time.Duration
	stamp       Stamp
	known       bool
}

// wait takes in an ACK, which cannot have waited for longer than limit. It assumes that the
// peer's clock ticks each millisecond, as those of Linux, the BSDs, Windows and gVisor do.
// A slower clock soon exceeds the limit, and a faster one shows no wait.
func (c *ackClock) wait(now time.Duration, stamp Stamp, limit time.Duration) time.Duration {
	elapsed := stamp.since(c.stamp)
	c.base, c.stamp = min(c.base+elapsed+elapsed/maxClockSkew, now), stamp
	wait := now - c.base - granularity
	switch {
	case !c.known:
		c.base, c.trustedFrom, c.known = now, now, true
	case wait > limit:
		c.base, c.trustedFrom = now, now+distrustTime
	case now >= c.trustedFrom:
		return max(wait, 0)
	}
	return 0
}
