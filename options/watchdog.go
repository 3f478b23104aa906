package options

import (
	"math"
	"time"
)

const never = time.Duration(math.MaxInt64)

// Watchdog measures time without progress against a connection's [Timeouts].
// Times are offsets from any fixed origin. The zero value waits for nothing.
type Watchdog struct {
	// since is when the wait began: the last progress, or the first send after it.
	since time.Duration
	// heardAt is when the peer's latest segment arrived.
	heardAt  time.Duration
	awaiting awaited
	// finalRetryTaken is set once the retry just before the deadline has been made.
	finalRetryTaken bool
}

type awaited uint8

const (
	nothing awaited = iota
	acknowledgment
	keepaliveAnswer
)

// Sent reports that data or a window probe went out, and needs an answer.
func (w *Watchdog) Sent(now time.Duration) {
	if w.awaiting != acknowledgment {
		w.await(acknowledgment, now)
	}
}

// Progressed restarts the clock, or stops it if nothing more is outstanding.
func (w *Watchdog) Progressed(now time.Duration, outstanding bool) {
	w.await(nothing, now)
	if outstanding {
		w.awaiting = acknowledgment
	}
}

// Heard reports any segment that is plausibly from the peer.
func (w *Watchdog) Heard(now time.Duration) {
	w.heardAt = now
	if w.awaiting == keepaliveAnswer {
		w.awaiting = nothing
	}
}

// HeardAt returns the time of the last [Watchdog.Heard].
func (w *Watchdog) HeardAt() time.Duration { return w.heardAt }

// HeardZeroWindow reports an ACK with a zero window. It stops the clock, because
// the peer is alive (RFC 9293, 3.8.6.1), unless the application set the timeout.
func (w *Watchdog) HeardZeroWindow(t Timeouts) {
	if t.Explicit == 0 {
		w.awaiting = nothing
	}
}

// KeepaliveExpired reports that the keep-alive timer has expired, with so many
// probes unanswered out of those allowed. It returns whether the Watchdog now
// decides when to give up, in place of the count (RFC 5482, 4.2).
func (w *Watchdog) KeepaliveExpired(t Timeouts, unanswered, allowed int) (overrulesCount bool) {
	if t.Timeout() == 0 {
		return false
	}
	if w.awaiting == nothing && (unanswered >= allowed || unanswered > 0 && t.Explicit != 0) {
		w.await(keepaliveAnswer, w.heardAt)
	}
	return true
}

// KeepaliveStopped reports that the application turned keep-alive off.
func (w *Watchdog) KeepaliveStopped() {
	if w.awaiting == keepaliveAnswer {
		w.awaiting = nothing
	}
}

// StrictKeepaliveAt is the earliest time for a first keep-alive probe under
// RFC 5482, 4.2, which allows none until the user timeout has passed.
func (w *Watchdog) StrictKeepaliveAt(t Timeouts) time.Duration {
	return w.heardAt + t.Timeout() + t.RTO
}

// Deadline is when the connection must be given up.
func (w *Watchdog) Deadline(t Timeouts) time.Duration {
	timeout := t.Timeout()
	if timeout == 0 && w.awaiting == acknowledgment {
		timeout = t.Retries
	}
	if w.awaiting == nothing || timeout == 0 || timeout > never-max(w.since, 0) {
		return never
	}
	return w.since + timeout
}

// Next is the time of the final retry or, once that is taken, the deadline.
func (w *Watchdog) Next(t Timeouts) time.Duration {
	deadline := w.Deadline(t)
	if deadline == never || w.finalRetryTaken {
		return deadline
	}
	return deadline - t.RTO
}

// TakeFinalRetry uses up the retry that is due one RTO before the deadline, and
// returns whether the caller should send it now. Without it, a backed-off timer
// could reach the deadline without trying a path that has come back.
func (w *Watchdog) TakeFinalRetry(now time.Duration, t Timeouts) bool {
	due := !w.finalRetryTaken && now >= w.Next(t)
	w.finalRetryTaken = w.finalRetryTaken || due
	return due
}

// Extended reports that the timeout changed. The new deadline gets its own final retry.
func (w *Watchdog) Extended() { w.finalRetryTaken = false }

func (w *Watchdog) await(what awaited, since time.Duration) {
	w.awaiting, w.since, w.finalRetryTaken = what, since, false
}
