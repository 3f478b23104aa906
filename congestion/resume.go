package congestion

import "time"

const (
	// resumeInterval is 10,000 packets a second, or 120 Mbit/s if all are full. That
	// is ours, and about what a good Wi-Fi or cellular link carries.
	resumeInterval = 100 * time.Microsecond
	// resumeBurst packets go at once, so that two dozen connections never wait.
	resumeBurst = 256
	// Connections that move together, a crowd, share one path and so its initial window
	// (RFC 9040, 7). Once the first have used that, the others start from crowdWindow,
	// which is the least that draws an ACK without delay.
	crowdWindow = 2
)

// ResumeLimiter spreads the first flights of a host's connections after a move or a
// link-up. Each is only an initial window, but together they would flood the link.
type ResumeLimiter struct {
	// busyFreeAt is the next turn for a connection with data outstanding, which
	// waits only for others of its kind. idleFreeAt is the next turn for the rest.
	busyFreeAt, idleFreeAt time.Duration
	used                   bool
}

// Admit returns when s may send after a move or a link-up. If s has just moved, behind
// others that have used the initial window, Admit also cuts its window to crowdWindow.
func (l *ResumeLimiter) Admit(now time.Duration, s *Sender) time.Duration {
	earliest := now - resumeBurst*resumeInterval
	if !l.used {
		*l = ResumeLimiter{earliest, earliest, true}
	}
	l.busyFreeAt, l.idleFreeAt = max(l.busyFreeAt, earliest), max(l.idleFreeAt, earliest)
	window := int32(initialWindow)
	if m := s.move; m != nil && m.at == now && !s.board.empty() && l.busyFreeAt-earliest > initialWindow*resumeInterval {
		window = crowdWindow
		s.controller, m.lastPacketAt = controllers[s.config.Algorithm].create(window, unbounded), Never
		m.retriesLeft = initialWindow - crowdWindow
		s.undo.abandon() // the new controller has saved nothing
	}
	const optionAck = 1
	length := time.Duration(min(s.board.flightSize(), window)+optionAck) * resumeInterval
	at := l.idleFreeAt
	l.idleFreeAt += length
	if !s.board.empty() {
		at = l.busyFreeAt
		l.busyFreeAt += length
	}
	return max(at, now)
}

// Admitted reports that s has had to wait until now, so its timers start over.
func (s *Sender) Admitted(now time.Duration) {
	if s.move.isUnconfirmed() {
		s.move.at = now
	}
	s.restartTimers(now)
}

// scheduleRetry is called after packets have been sent. The wait is random, so that the
// connections of a crowd do not retry together.
func (s *Sender) scheduleRetry(now time.Duration) {
	if m := s.move; m != nil && m.retriesLeft > 0 && m.retryAt == Never && s.inFlight() > 0 {
		m.retriesLeft--
		m.retryAt = now + m.oldRTT + time.Duration(random(now, uint32(s.board.outstanding.Start))*float64(4*m.oldRTT))
	}
}

// random returns a number from 0 to 1 that spreads the timers of flows on one path. Their
// times and counts differ enough, and a simulation still repeats.
func random(now time.Duration, count uint32) float64 {
	const goldenRatio = 0x9e3779b97f4a7c15
	mixed := (uint64(now) + uint64(count)) * goldenRatio
	return float64((mixed^mixed>>32)*goldenRatio>>11) / (1 << 53)
}
