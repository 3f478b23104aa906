package congestion

import "time"

const (
	// resumeInterval is 10,000 packets a second: 120 Mbit/s if all are full.
	resumeInterval = 100 * time.Microsecond
	// resumeBurst packets go at once, so that a few connections never wait.
	resumeBurst = 256
)

// Turnstile spreads the first flights of a host's connections after a move or a
// link-up. Each is only an initial window, but together they would flood the link.
type Turnstile struct {
	// busyFreeAt is the next turn for a connection with data outstanding, which
	// waits only for others of its kind. idleFreeAt is the next turn for the rest.
	busyFreeAt, idleFreeAt time.Duration
	used                   bool
}

// Admit returns when s may send what the event calls for.
func (t *Turnstile) Admit(now time.Duration, s *Sender) time.Duration {
	rested := now - resumeBurst*resumeInterval
	if !t.used {
		*t = Turnstile{rested, rested, true}
	}
	t.busyFreeAt, t.idleFreeAt = max(t.busyFreeAt, rested), max(t.idleFreeAt, rested)
	const courier = 1
	length := time.Duration(min(s.board.flightSize(), initialWindow)+courier) * resumeInterval
	at := t.idleFreeAt
	t.idleFreeAt += length
	if !s.board.empty() {
		at = t.busyFreeAt
		t.busyFreeAt += length
	}
	return max(at, now)
}

// Admitted reports that s has had to wait until now, so its timers start over.
func (s *Sender) Admitted(now time.Duration) {
	if s.move.unanswered() {
		s.move.at = now
	}
	s.restartTimers(now)
}
