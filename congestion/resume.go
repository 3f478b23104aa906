package congestion

import "time"

const (
	// resumeInterval is 10,000 packets a second, or 120 Mbit/s if all are full. That
	// is ours, and about what a good Wi-Fi or cellular link carries.
	resumeInterval = 100 * time.Microsecond
	// resumeBurst packets go at once, so that two dozen connections never wait.
	resumeBurst = 256
)

// ResumeLimiter spreads the first flights of a host's connections after a move or a
// link-up. Each is only an initial window, but together they would flood the link.
type ResumeLimiter struct {
	// busyFreeAt is the next turn for a connection with data outstanding, which
	// waits only for others of its kind. idleFreeAt is the next turn for the rest.
	busyFreeAt, idleFreeAt time.Duration
	used                   bool
}

// Admit returns when s may send what the event calls for.
func (l *ResumeLimiter) Admit(now time.Duration, s *Sender) time.Duration {
	rested := now - resumeBurst*resumeInterval
	if !l.used {
		*l = ResumeLimiter{rested, rested, true}
	}
	l.busyFreeAt, l.idleFreeAt = max(l.busyFreeAt, rested), max(l.idleFreeAt, rested)
	const optionAck = 1
	length := time.Duration(min(s.board.flightSize(), initialWindow)+optionAck) * resumeInterval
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
