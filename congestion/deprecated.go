package congestion

import "time"

// Turnstile is the old name of [ResumeLimiter].
//
// Deprecated: Use ResumeLimiter.
type Turnstile ResumeLimiter

// Admit is [ResumeLimiter.Admit].
func (t *Turnstile) Admit(now time.Duration, s *Sender) time.Duration {
	return (*ResumeLimiter)(t).Admit(now, s)
}

// Stalls counts the timeouts since the last progress.
//
// Deprecated: Use [Sender.ConsecutiveTimeouts].
func (s *Sender) Stalls() int { return s.ConsecutiveTimeouts() }

// Due reports whether a try is due, and if so schedules the next.
//
// Deprecated: Compare [Backoff.Deadline] with the time, and call [Backoff.Advance].
func (b *Backoff) Due(now, interval, ceiling time.Duration) bool {
	due := now >= b.Deadline()
	if due {
		b.Advance(now, interval, ceiling)
	}
	return due
}
