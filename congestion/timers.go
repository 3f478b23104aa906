package congestion

import "time"

// longestRoundTrip is the most that a path is expected to take while it works. The
// value is ours, and above the worst queues reported of cellular links.
const longestRoundTrip = 16 * time.Second

// timers are a path's deadlines, and the back-off of the retransmission timer.
type timers struct {
	retransmitAt, tailProbeAt, reorderAt, paceAt time.Duration
	lastSentAt, lastProgressAt                   time.Duration
	// Transmissions before the serial sampleFrom, the last timeout or move, give no sample.
	sampleFrom int64
	// timeouts counts those since the last progress.
	timeouts int32
	// backoff counts doublings of the RTO. A sample clears it (RFC 6298, 5).
	backoff uint8
	// backoffShortened is set once the back-off has been cut without a sample.
	backoffShortened bool
	// resentOnHearing is set once a segment from the peer has drawn a resend, until
	// the next timeout. A path that works one way only must not cause a flood.
	resentOnHearing bool
	// resendOldest asks for the oldest packet at once, whatever the window.
	resendOldest bool
	// synResent lasts from such a handshake until the first sample from data.
	synResent bool
}

// BaseRTO is the retransmission timeout before back-off.
func (s *Sender) BaseRTO() time.Duration {
	if s.timers.synResent && !s.path.rtt.known() {
		return s.path.rtt.timeout(max(s.config.MinRTO, fallbackRTO), s.config.MaxRTO)
	}
	return s.path.rtt.timeout(s.config.MinRTO, s.config.MaxRTO)
}

func (s *Sender) rto() time.Duration {
	return doubled(s.BaseRTO(), int(s.timers.backoff), s.config.MaxRTO)
}

// ConsecutiveTimeouts counts the timeouts since the last progress.
func (s *Sender) ConsecutiveTimeouts() int { return int(s.timers.timeouts) }

// Deadline is when [Sender.OnTimer] is next due, or [Never].
func (s *Sender) Deadline() time.Duration {
	t := &s.timers
	return min(t.retransmitAt, t.tailProbeAt, t.reorderAt, t.paceAt, s.moveDeadline())
}

// OnTimer handles the deadlines that have passed, and reports whether that of the
// retransmission timer was among them.
func (s *Sender) OnTimer(now time.Duration) (timedOut bool) {
	t := &s.timers
	s.onMoveTimer(now)
	if now >= t.reorderAt {
		s.onReorderTimer(now)
		if s.board.count[lost] > 0 {
			return false
		}
	}
	if now >= t.tailProbeAt {
		t.tailProbeAt, s.tlp.due = Never, true
		return false
	}
	if now < t.retransmitAt {
		return false
	}
	s.enterTimeoutRecovery(now)
	t.timeouts++
	t.resentOnHearing = false
	s.detectBlackHole(now)
	if s.rto() < s.config.MaxRTO {
		t.backoff++
	}
	t.retransmitAt = now + s.rto()
	return true
}

// Heard reports a segment from the peer. If the sender is backed off, the path has
// come back, and it does not wait for the timer.
func (s *Sender) Heard() {
	if t := &s.timers; t.timeouts > 0 && !t.resentOnHearing {
		t.resentOnHearing, t.resendOldest = true, true
		s.shortenBackoff()
	}
}

// HeardZeroWindow reports an ACK that keeps the window shut. The resends are then
// probes, and the peer has answered them.
func (s *Sender) HeardZeroWindow() { s.timers.timeouts = min(s.timers.timeouts, 1) }

// LinkUp resends at once, and resets nothing but the count of timeouts.
func (s *Sender) LinkUp() {
	t := &s.timers
	t.resendOldest, t.backoffShortened, t.timeouts = true, false, min(t.timeouts, 1)
	s.shortenBackoff()
}

// Retry resends at once if the sender is backed off.
func (s *Sender) Retry() { s.timers.resendOldest = s.timers.resendOldest || s.timers.timeouts > 0 }

// shortenBackoff runs when the path works again, so that one loss just after an outage
// does not cost minutes. Karn's rule would keep the back-off until a sample, in case
// the round trip has grown. So only the first cut without a sample is deep.
func (s *Sender) shortenBackoff() {
	t, limit := &s.timers, 2*initialRTO
	if t.backoffShortened {
		limit = longestRoundTrip
	}
	for t.backoff > 1 && s.rto() > limit {
		t.backoff--
	}
	t.backoffShortened = t.backoff > 0
}

func (s *Sender) onProgress(now time.Duration, advanced bool) {
	t := &s.timers
	t.timeouts, t.lastProgressAt, s.tlp.sent = 0, now, 0
	t.resendOldest = t.resendOldest && !advanced
	s.shortenBackoff()
	s.restartTimers(now)
}

func (s *Sender) restartTimers(now time.Duration) {
	s.timers.retransmitAt = Never
	if !s.board.empty() {
		s.timers.retransmitAt = now + s.rto()
	}
	s.scheduleTailProbe(now)
}
