package congestion

import "time"

// nonValidatedPeriod is how long a window is kept without being used (RFC 7661, 4.4.3).
const nonValidatedPeriod = 5 * time.Minute

// path is what has been measured on the current path. It does not know which
// controller runs. A move makes a new one.
type path struct {
	rtt      rttEstimator
	delivery delivery
	ackClock ackClock
	ackDelay ackDelay
	// latest is the rate sample of the last ACK.
	latest rateSample
	// usedAt is when half of the window was last in flight, or the window last decayed.
	usedAt time.Duration
	// mtu is nil while segments have their full size.
	mtu *mtuSearch
	// A round trip ends when the transmission with the serial roundEnd is delivered.
	roundEnd int64
	// maxInFlight and lastMaxInFlight are the most in this round trip and the last.
	maxInFlight, lastMaxInFlight int32
}

// recentFlight tells whether the window or the application limits the flow.
func (p *path) recentFlight() int32 { return max(p.maxInFlight, p.lastMaxInFlight) }

// measureRTT takes an ACK's sample. A packet that was sent before the last timeout
// would measure the outage, and not the path.
func (s *Sender) measureRTT(ack *ackEvent) {
	if !ack.hasRTT || ack.newest < s.timers.sampleFrom {
		return
	}
	p := &s.path
	startsRound := ack.newest >= p.roundEnd
	if startsRound {
		p.roundEnd, p.lastMaxInFlight, p.maxInFlight = s.board.serial, p.maxInFlight, 0
	}
	if s.timers.synResent {
		p.rtt, s.timers.synResent = rttEstimator{}, false
	}
	if p.rtt.known() && isThin(s.inFlight()+ack.delivered) {
		p.ackDelay.update(ack.rtt - p.rtt.smoothed)
	}
	p.rtt.update(ack.rtt, int(s.inFlight()/2))
	s.adaptTimerAfterUndo(ack)
	s.timers.backoff, s.timers.backoffShortened = 0, false
	sample := rttSample{rtt: max(ack.rtt, time.Microsecond), startsRound: startsRound, limit: ack.last.limit}
	if ack.HasEcho {
		// The least RTT may itself hold some of the data's wait.
		sample.ackWait = p.ackClock.wait(ack.now, ack.Stamp, ack.rtt-p.rtt.minimum*3/4)
	}
	p.delivery.ackWait = min(sample.ackWait, max(ack.rtt-p.rtt.minimum, 0))
	s.controller.onRTTSample(s.conditions(ack.now), sample)
}

// measureRate takes an ACK's rate sample. As for the RTT, a packet that was sent before
// the last timeout gives none.
func (s *Sender) measureRate(ack *ackEvent) {
	p := &s.path
	p.latest = rateSample{}
	if ack.delivered == 0 {
		return
	}
	if sample := p.delivery.onAck(ack.now, ack.delivered, &ack.last, p.rtt.minimum); ack.last.serial >= s.timers.sampleFrom {
		p.latest = sample
	}
}

// decayUnusedWindow tells the controller of each period in which the window was not used.
func (s *Sender) decayUnusedWindow(now time.Duration) {
	for p := &s.path; now-p.usedAt >= nonValidatedPeriod; p.usedAt += nonValidatedPeriod {
		if s.cwnd() <= initialWindow || s.recovery.phase != open {
			p.usedAt = now
			return
		}
		s.undo.abandon()
		s.controller.onUnusedWindow(s.conditions(now))
	}
}
