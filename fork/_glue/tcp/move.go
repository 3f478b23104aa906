package tcp

import (
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Moved implements bridge.Endpoint.
func (e *Endpoint) Moved() {
	e.onPathEvent(func(x *extension) {
		x.localMoves++
		x.exchange.Moved()
		x.sender.Moved(x.now())
		x.startNewPath()
		x.report(bridge.EventLocalMove)
	})
}

// HeardAt returns when the peer's latest segment arrived. Package conns sorts by it.
func (e *Endpoint) HeardAt() time.Duration {
	e.LockUser()
	defer e.UnlockUser()
	if e.ext == nil {
		return 0
	}
	return e.ext.watchdog.HeardAt()
}

// LinkUp implements bridge.Endpoint.
func (e *Endpoint) LinkUp() {
	e.onPathEvent(func(x *extension) {
		x.refreshRoute()
		x.sender.LinkUp()
		x.exchange.LinkUp()
		x.report(bridge.EventLinkUp)
	})
}

func (e *Endpoint) onPathEvent(respond func(*extension)) {
	e.LockUser()
	defer e.UnlockUser()
	switch x, state := e.ext, e.EndpointState(); {
	case x == nil:
	case state.handshake():
		x.refreshRoute()
		x.restartHandshake()
	case x.live:
		x.initRetryTime()
		respond(x)
		now := x.now()
		x.scheduleResume(now)
		x.transmitAt(now)
	}
}

// scheduleResume asks the stack when this connection may send after a move or a
// link-up, so that all connections do not send at once.
func (x *extension) scheduleResume(now time.Duration) {
	if x.resumeAt != 0 {
		return
	}
	shared := &x.ep.protocol.ext
	shared.mu.Lock()
	at := shared.resumes.Admit(now, &x.sender)
	shared.mu.Unlock()
	if at > now {
		x.resumeAt = at
	} else {
		x.restartProbes()
	}
}

// isPaused reports whether the connection must wait for resumeAt. A write to an
// idle connection does not wait, because it would have gone now without the move.
func (x *extension) isPaused(now time.Duration) bool {
	snd := x.ep.snd
	return x.resumeAt != 0 && now < x.resumeAt && (snd.SndUna != snd.SndNxt || snd.writeNext == nil)
}

// resume ends the wait for resumeAt, if there is one.
func (x *extension) resume(now time.Duration) {
	if x.resumeAt != 0 {
		x.resumeAt = 0
		x.sender.Admitted(now)
		x.restartProbes()
	}
}

// startNewPath is the endpoint's part of the response to a move of either end.
func (x *extension) startNewPath() {
	x.restartBufferTuning()
	x.refreshRoute()
	x.fitSegmentSize()
}

// restartProbes probes a zero window now, and resets the back-off of window probes
// and of option ACKs.
func (x *extension) restartProbes() {
	if snd := x.ep.snd; snd.SndWnd == 0 && snd.writeList.Front() != nil {
		x.probePeer()
	}
	x.persist, x.optionAcks = congestion.Backoff{}, congestion.Backoff{}
}
