package tcp

import (
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
)

// sameMoveWithin is the longest time between a tunnel's report of a move and the peer's
// report of it by LMDR. They are a round trip apart at most.
const sameMoveWithin = time.Second

// moveReporter is a source of the two reports that one move through a tunnel causes.
type moveReporter uint8

const (
	byTunnel moveReporter = iota + 1
	byOption
)

// Moved implements bridge.Endpoint.
func (e *Endpoint) Moved() { e.onPathEvent(func(x *extension) { x.onLocalMove(false) }) }

// TunnelMoved is Moved for package conns, when a tunnel has seen either of its ends move.
func (e *Endpoint) TunnelMoved() {
	e.onPathEvent(func(x *extension) { x.onLocalMove(x.repeatsMove(x.now(), byTunnel)) })
}

func (x *extension) onLocalMove(isRepeat bool) {
	x.localMoves++
	if !isRepeat {
		x.exchange.Moved()
		x.sender.Moved(x.now())
		x.startNewPath()
	}
	x.report(bridge.EventLocalMove)
}

func (x *extension) onRemoteMove(now time.Duration) {
	x.remoteMoves++
	if !x.repeatsMove(now, byOption) {
		x.sender.PeerMoved(now)
		x.startNewPath()
		x.scheduleResume(now)
	}
	x.report(bridge.EventRemoteMove)
}

// repeatsMove notes a report, and returns whether the other source has just reported the
// same move. A real second move is not lost, as both sources report that one too.
func (x *extension) repeatsMove(now time.Duration, by moveReporter) bool {
	if x.moveReportedBy != 0 && x.moveReportedBy != by && now-x.moveReportedAt < sameMoveWithin {
		x.moveReportedBy = 0
		return true
	}
	x.moveReportedBy, x.moveReportedAt = by, now
	return false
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
	x.acker.OnMove()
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
