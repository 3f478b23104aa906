package congestion

import "time"

// timerSlack is how late a timer may fire without costing the flow its rate. Go's
// timers are late by up to a millisecond on an idle machine.
const timerSlack = 2 * time.Millisecond

// pacer is a token bucket that holds an initial window (RFC 9002, 7.7). ACKs pace a
// steady flow by themselves. The pacer spreads the bursts that an undo, a stretch
// ACK or the end of a recovery would release.
type pacer struct {
	// emptyAt is the time at which the bucket was, or will be, empty.
	emptyAt time.Duration
}

func fullPacer() pacer { return pacer{emptyAt: -Never} }

// fill fills the bucket up to now, at one packet per interval, and returns what it holds.
func (p *pacer) fill(now, interval time.Duration) (packets int32) {
	p.emptyAt = min(max(p.emptyAt, now-max(initialWindow*interval, timerSlack)), now)
	return int32((now - p.emptyAt) / interval)
}

func (p *pacer) onSent(packets int32, interval time.Duration) {
	p.emptyAt += time.Duration(packets) * interval
}

// nextSendAt is not sooner than a quarter of the slack, as each timer costs CPU time.
func (p *pacer) nextSendAt(interval time.Duration) time.Duration {
	return p.emptyAt + max(interval, timerSlack/4)
}
