package congestion

import "time"

// path is what has been measured on the current path. It does not know which
// controller runs. A move makes a new one.
type path struct {
	rtt rttEstimator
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
	p.rtt.update(ack.rtt, int(s.inFlight()/2))
	s.adaptTimerAfterUndo(ack)
	s.timers.backoff, s.timers.backoffShortened = 0, false
	s.controller.onRTTSample(s.conditions(ack.now), max(ack.rtt, time.Microsecond), startsRound)
}
