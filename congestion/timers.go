package congestion

import "time"

// longestRoundTrip is the most that a path is expected to take while it works.
const longestRoundTrip = 16 * time.Second

// timers are a path's deadlines, and the back-off of the retransmission timer.
type timers struct {
	retransmitAt, probeAt, lossAt, paceAt time.Duration
	lastSentAt, progressedAt              time.Duration
	// Transmissions before the serial sampleFrom give no RTT sample.
	sampleFrom int64
	// stalls counts the timeouts since the last progress.
	stalls int32
	// backoff counts doublings of the RTO. A sample clears it (RFC 6298, 5).
	backoff uint8
	// eased is set once the back-off has been cut short without a sample.
	eased bool
	// prompted is set once a word from the peer has drawn a resend, until the
	// next timeout: a path that works one way only must not cause a flood.
	prompted bool
	// resendHead asks for the oldest packet at once, whatever the window.
	resendHead bool
	// synResent lasts from such a handshake until the first sample from data.
	synResent bool
}

// BaseRTO is the retransmission timeout before back-off.
func (s *Sender) BaseRTO() time.Duration {
	if s.synResent && !s.rtt.known() {
		return s.rtt.timeout(max(s.config.MinRTO, fallbackRTO), s.config.MaxRTO)
	}
	return s.rtt.timeout(s.config.MinRTO, s.config.MaxRTO)
}

func (s *Sender) rto() time.Duration { return doubled(s.BaseRTO(), int(s.backoff), s.config.MaxRTO) }

// Stalls counts the timeouts since the last progress.
func (s *Sender) Stalls() int { return int(s.stalls) }

// Deadline is when [Sender.OnTimer] is next due, or [Never].
func (s *Sender) Deadline() time.Duration {
	return min(s.retransmitAt, s.probeAt, s.lossAt, s.paceAt, s.moveDeadline())
}

// OnTimer handles the deadlines that have passed, and reports whether that of
// the retransmission timer was among them.
func (s *Sender) OnTimer(now time.Duration) (timedOut bool) {
	s.onMoveTimer(now)
	if now >= s.lossAt {
		s.onLossTimer(now)
		if s.board.count[lost] > 0 {
			return false
		}
	}
	if now >= s.probeAt {
		s.probeAt, s.probe.due = Never, true
		return false
	}
	if now < s.retransmitAt {
		return false
	}
	s.enterTimeoutRecovery()
	s.stalls++
	s.suspectBlackHole(now)
	s.prompted = false
	if s.rto() < s.config.MaxRTO {
		s.backoff++
	}
	s.retransmitAt = now + s.rto()
	return true
}

// Heard reports a segment from the peer. If the sender is backed off, the path
// has come back, and it does not wait for the timer.
func (s *Sender) Heard() {
	if s.stalls > 0 && !s.prompted {
		s.prompted, s.resendHead = true, true
		s.ease()
	}
}

// HeardZeroWindow reports an ACK that keeps the window shut. The resends are then
// probes, and the peer has answered them.
func (s *Sender) HeardZeroWindow() { s.stalls = min(s.stalls, 1) }

// LinkUp resends at once, and resets nothing but the count of timeouts.
func (s *Sender) LinkUp() {
	s.resendHead, s.eased = true, false
	s.stalls = min(s.stalls, 1)
	s.ease()
}

// Retry resends at once if the sender is backed off.
func (s *Sender) Retry() { s.resendHead = s.resendHead || s.stalls > 0 }

// ease cuts the back-off short once the path shows life, so that one loss just
// after an outage does not cost minutes. Karn's rule would keep it until a sample,
// in case the round trip has grown. So the first cut is deep, and later ones
// without a sample in between leave room for that.
func (s *Sender) ease() {
	limit := 2 * initialRTO
	if s.eased {
		limit = longestRoundTrip
	}
	for s.backoff > 1 && s.rto() > limit {
		s.backoff--
	}
	s.eased = s.backoff > 0
}

func (s *Sender) progressed(now time.Duration, advanced bool) {
	s.stalls, s.probe.spent, s.progressedAt = 0, false, now
	s.resendHead = s.resendHead && !advanced
	s.ease()
	s.restartTimers(now)
}

func (s *Sender) restartTimers(now time.Duration) {
	s.retransmitAt = Never
	if !s.board.empty() {
		s.retransmitAt = now + s.rto()
	}
	s.scheduleTailProbe(now)
}
