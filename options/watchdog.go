package options

import (
	"math"
	"time"
)

const never = time.Duration(math.MaxInt64)

// Watchdog measures time without progress against a connection's [Patience].
// Times are offsets from any fixed origin. The zero value waits for nothing.
type Watchdog struct {
	// since is when the wait began: the last progress, or the first send after it.
	since time.Duration
	// heardAt is when the peer last showed that it is there.
	heardAt  time.Duration
	awaiting awaited
	// lastCalled is set once the try just before the deadline has been made.
	lastCalled bool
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

// HeardZeroWindow reports an ACK that keeps the window shut. Such a peer is
// alive (RFC 9293, 3.8.6.1), and only the application may lose patience with it.
func (w *Watchdog) HeardZeroWindow(p Patience) {
	if p.Explicit == 0 {
		w.awaiting = nothing
	}
}

// KeepaliveDue reports that the keep-alive timer has expired, with so many
// probes unanswered out of those allowed. It returns whether the Watchdog now
// decides when to give up, in place of the count (RFC 5482, 4.2).
func (w *Watchdog) KeepaliveDue(p Patience, unanswered, allowed int) (overrulesCount bool) {
	if p.Timeout() == 0 {
		return false
	}
	if w.awaiting == nothing && (unanswered >= allowed || unanswered > 0 && p.Explicit != 0) {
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

// StrictKeepaliveAt is the earliest time for a first keep-alive probe by the
// letter of RFC 5482, 4.2: only after the timeout.
func (w *Watchdog) StrictKeepaliveAt(p Patience) time.Duration {
	return w.heardAt + p.Timeout() + p.RTO
}

// Deadline is when the connection must be given up.
func (w *Watchdog) Deadline(p Patience) time.Duration {
	timeout := p.Timeout()
	if timeout == 0 && w.awaiting == acknowledgment {
		timeout = p.Retries
	}
	if w.awaiting == nothing || timeout == 0 || timeout > never-max(w.since, 0) {
		return never
	}
	return w.since + timeout
}

// Next is when the Watchdog must be consulted again.
func (w *Watchdog) Next(p Patience) time.Duration {
	deadline := w.Deadline(p)
	if deadline == never || w.lastCalled {
		return deadline
	}
	return deadline - p.RTO
}

// LastCall reports, once, that the deadline is one RTO away. A backed-off timer
// may have slept through the path's return, so the peer gets one more try.
func (w *Watchdog) LastCall(now time.Duration, p Patience) bool {
	due := !w.lastCalled && now >= w.Next(p)
	w.lastCalled = w.lastCalled || due
	return due
}

// Extended reports that the timeout changed, which earns a new last call.
func (w *Watchdog) Extended() { w.lastCalled = false }

func (w *Watchdog) await(what awaited, since time.Duration) {
	w.awaiting, w.since, w.lastCalled = what, since, false
}
