package tcp

import (
	"time"

	"github.com/uto-stack/uto-stack/congestion"
)

// maxHalfOpenProbes is our choice. At the least RTO they span 6 s, which outlasts the
// start of a peer whose tunnel is up before its stack.
const maxHalfOpenProbes = 6

// halfOpenCheck asks the peer whether it still has the connection (RFC 9293, 3.5.1), with
// the segment of a keep-alive (3.8.4). A peer that has forgotten it answers with a reset.
// No answer proves nothing, so it counts toward no timeout. The zero value asks nothing.
type halfOpenCheck struct {
	probeAt    time.Duration
	probesLeft uint8
}

func (c halfOpenCheck) deadline() time.Duration {
	if c.probesLeft == 0 {
		return congestion.Never
	}
	return c.probeAt
}

// CheckHalfOpen starts a check after a delay, for package conns. Any segment from the
// peer ends the check, so a busy connection sends no probe.
func (e *Endpoint) CheckHalfOpen(delay time.Duration) {
	e.LockUser()
	defer e.UnlockUser()
	x := e.ext
	if x == nil || !x.live {
		return
	}
	now := x.now()
	at := max(now+delay, x.watchdog.HeardAt()+x.sender.BaseRTO())
	x.halfOpen = halfOpenCheck{probeAt: min(at, x.halfOpen.deadline()), probesLeft: maxHalfOpenProbes}
	x.rearmTimer(now)
}

// takeHalfOpenProbe reports whether a probe is due, and then doubles the wait for the next.
func (x *extension) takeHalfOpenProbe(now time.Duration) bool {
	c := &x.halfOpen
	if now < c.deadline() {
		return false
	}
	c.probeAt = now + x.sender.BaseRTO()<<(maxHalfOpenProbes-c.probesLeft)
	c.probesLeft--
	return true
}
