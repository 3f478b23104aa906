package congestion

import "time"

// maxClockDrift is how much slower than ours the peer's clock may run, as a fraction.
// Common oscillators are within 100 ppm (RFC 6817, A.2).
const maxClockDrift = 4096

// ackClock measures how long ACKs wait on their way back, from the peer's timestamps.
// As in RFC 6817, 2.4.2, the wait is the one-way delay above its minimum, in which the
// offset between the clocks cancels out.
type ackClock struct {
	// base is when an ACK with the timestamp stamp would have arrived without a wait.
	base  time.Duration
	stamp Stamp
	known bool
}

// wait takes in an ACK that gave an RTT sample. It assumes that the peer's clock ticks each
// millisecond, as those of Linux, the BSDs, Windows and gVisor do. Any other clock soon gives
// waits that no round trip could hold, and then the result is zero.
func (c *ackClock) wait(now time.Duration, stamp Stamp, rtt time.Duration) time.Duration {
	elapsed := time.Duration(int32(stamp-c.stamp)) * granularity
	c.base, c.stamp = min(c.base+elapsed+elapsed/maxClockDrift, now), stamp
	if !c.known {
		c.base, c.known = now, true
	}
	if wait := now - c.base - granularity; wait > 0 && wait < rtt {
		return wait
	}
	return 0
}
