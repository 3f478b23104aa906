package congestion

import "time"

const (
	// The pacing rate, as a multiple of a window per round trip, leaves the
	// window room to grow.
	slowStartGain = 2
	avoidanceGain = 1.25
	// timerSlack is how late a timer may fire without costing the flow its rate.
	timerSlack = 2 * time.Millisecond
)

// pacer is a token bucket that holds an initial window. ACKs pace a steady flow
// by themselves. The pacer spreads the bursts that an undo, a stretch ACK or the
// end of a recovery would release.
type pacer struct {
	// emptyAt is the time at which the bucket was, or will be, empty.
	emptyAt time.Duration
}

// quota is how many packets may go now, at one per interval.
func (p *pacer) quota(now, interval time.Duration) int {
	p.emptyAt = min(max(p.emptyAt, now-max(initialWindow*interval, timerSlack)), now)
	return int((now - p.emptyAt) / interval)
}

func (p *pacer) spend(packets int, interval time.Duration) {
	p.emptyAt += time.Duration(packets) * interval
}

func (p *pacer) refill() { p.emptyAt = -Never }

// next is when to wake for more: not too often, as each wake has its price.
func (p *pacer) next(interval time.Duration) time.Duration {
	return p.emptyAt + max(interval, timerSlack/4)
}
