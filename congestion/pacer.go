package congestion

import "time"

// timerSlack is how late a timer may fire without costing the flow its rate. Go's
// timers are late by up to a millisecond on an idle machine.
const timerSlack = 2 * time.Millisecond

// maxLateness bounds the burst that follows a late timer. A busy Linux host makes a
// process wait for a few time slices of 3 to 4 ms.
const maxLateness = 25 * time.Millisecond

// burstIncrease is how fast the opening burst grows once it has met a loss. The value is
// ours: with it, a queue that holds n packets is overrun once in n/4 responses.
const burstIncrease = 2

// pacer is a token bucket (RFC 9002, 7.7), whose size the controller sets. It sets BBR's
// rate. Under CUBIC and Reno the ACKs do that, and the pacer spreads the bursts that an
// undo, a stretch ACK or the end of a recovery would release.
//
// Pacing would also delay each response of a flow that sends now and then, by most of
// a round trip. So a flight may open with a larger burst, which doubles each time it
// passes without a loss, and is halved when it does not.
type pacer struct {
	// emptyAt is the time at which the bucket was, or will be, empty.
	emptyAt time.Duration
	// late is how long after its time the pacer last woke. The bucket holds that much more,
	// until lateUntil, so that a flow on a busy host makes up for the time in which it did not run.
	late, lateUntil time.Duration
	// opening is how many packets that burst has beyond the bucket. openingLeft are unsent.
	opening, openingLeft int32
	// hasWaited is set if the flight has had to wait for the pacer.
	hasWaited bool
	// hasMetLoss ends the doubling.
	hasMetLoss bool
}

func newPacer() pacer { return pacer{emptyAt: -Never} }

func (p *pacer) refill() { p.emptyAt, p.openingLeft = -Never, 0 }

// openFlight allows the next opening burst. All is acknowledged, and the flow is not idle.
func (p *pacer) openFlight() {
	switch {
	case !p.hasWaited:
	case p.hasMetLoss:
		p.opening += burstIncrease
	default:
		p.opening = min(2*p.opening+initialWindow, unbounded/4)
	}
	p.openingLeft, p.hasWaited = p.opening, false
}

func (p *pacer) onCongestion() {
	p.opening, p.openingLeft, p.hasWaited, p.hasMetLoss = p.opening/2, 0, false, p.hasMetLoss || p.opening > 0
}

func (p *pacer) onWake(now, due time.Duration) {
	p.late, p.lateUntil = min(now-due, maxLateness), now+4*maxLateness
}

// fill fills the bucket up to now, at one packet per interval, and returns what may go.
func (p *pacer) fill(now, interval time.Duration, burst, catchUp int32) (packets int32) {
	if now > p.lateUntil {
		p.late = 0
	} else if p.late/interval > time.Duration(catchUp) {
		p.late = time.Duration(catchUp) * interval
	}
	p.emptyAt = min(max(p.emptyAt, now-max(time.Duration(burst)*interval, timerSlack+p.late)), now)
	packets = int32((now-p.emptyAt)/interval) + p.openingLeft
	p.hasWaited = p.hasWaited || packets == 0
	return packets
}

func (p *pacer) onSent(packets int32, interval time.Duration) {
	free := min(packets, p.openingLeft)
	p.openingLeft -= free
	p.emptyAt += time.Duration(packets-free) * interval
}

// nextSendAt is not sooner than a quarter of the slack, as each timer costs CPU time.
func (p *pacer) nextSendAt(interval time.Duration) time.Duration {
	return p.emptyAt + max(interval, timerSlack/4)
}
