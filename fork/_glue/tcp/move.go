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

// HeardAt tells package conns which connections were in use last.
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
		x.followRoute()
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
		x.followRoute()
		x.restartHandshake()
	case x.live:
		x.fixRetryTime()
		respond(x)
		now := x.now()
		x.queueForTurn(now)
		x.transmitAt(now)
	}
}

func (x *extension) queueForTurn(now time.Duration) {
	if x.turnAt != 0 {
		return
	}
	shared := &x.ep.protocol.ext
	shared.mu.Lock()
	at := shared.resumes.Admit(now, &x.sender)
	shared.mu.Unlock()
	if at > now {
		x.turnAt = at
	} else {
		x.restartProbes()
	}
}

// awaitsTurn takes the turn once it has come. A write to an idle connection does
// not wait: it would have gone at that time without the move.
func (x *extension) awaitsTurn(now time.Duration) bool {
	if x.turnAt == 0 {
		return false
	}
	if snd := x.ep.snd; now < x.turnAt && (snd.SndUna != snd.SndNxt || snd.writeNext == nil) {
		return true
	}
	x.turnAt = 0
	x.sender.Admitted(now)
	x.restartProbes()
	return false
}

// startNewPath is the endpoint's part of the response to a move of either end.
func (x *extension) startNewPath() {
	x.restartBufferTuning()
	x.followRoute()
	x.fitSegmentSize()
}

// restartProbes cuts short the back-off of a connection that waits for a window or an echo.
func (x *extension) restartProbes() {
	if snd := x.ep.snd; snd.SndWnd == 0 && snd.writeList.Front() != nil {
		x.probePeer()
	}
	x.persist, x.reminder = congestion.Backoff{}, congestion.Backoff{}
}
