package chaos

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

const (
	longestRTO = 2 * time.Minute
	// Without a timeout, 15 retries take between these times, by the first RTO.
	leastRetryTime, mostRetryTime = 13 * time.Minute, 16 * longestRTO
	// recoveryTime allows for ten tries after an outage, on a lossy path.
	recoveryTime = 10 * longestRTO
	// leastOrphanTime is how long a closed socket without a timeout must wait
	// behind a shut window.
	leastOrphanTime = time.Minute
	// clockError covers the hosts whose clocks move in steps.
	clockError = time.Millisecond
)

// check judges one end once the storm is over.
func (s *storm) check(a *application) error {
	peer := a.peer()
	if seen, made := a.Info().LMDR.RemoteMoves, peer.Info().LMDR.LocalMoves; seen > made {
		return fmt.Errorf("saw %d moves of %d", seen, made)
	}
	switch {
	case !a.Intact():
		return errors.New("the stream is corrupt")
	case a.EOF() && a.Received() != peer.Sent() && !a.wire.heardReset:
		return errors.New("the stream ended cleanly before its last byte")
	case a.timedOut():
		return errors.Join(s.checkTimeoutHasACause(a), a.checkNotEarly(), a.checkNotOverdue(a.endedAt))
	case a.ending == closeEarly || peer.ending == closeEarly || peer.timedOut() || s.cookieWasRefused():
		return a.checkAbandoned()
	}
	// If the peer's FIN-WAIT-2 or TIME-WAIT is over before our FIN gets there,
	// the FIN draws a reset. All data has arrived by then.
	switch {
	case a.Err() != nil && !a.wasReset():
		return fmt.Errorf("died: %s", a.Err())
	case a.Received() != peer.total:
		return errors.New("data is missing")
	case !a.ended:
		return errors.New("never closed")
	}
	return nil
}

func (a *application) wasReset() bool {
	switch a.Err().(type) {
	case *tcpip.ErrConnectionReset, *tcpip.ErrConnectionAborted, *tcpip.ErrAborted, *tcpip.ErrClosedForSend:
		return a.wire.heardReset
	}
	return false
}

// timedOut reports whether this end gave up. A closed socket tells nobody, so
// there the sign is an end with neither a reset nor an ACK of its FIN.
func (a *application) timedOut() bool {
	if a.closed && a.ending != closeEarly && a.Err() == nil {
		return a.ended && !a.wire.heardReset && a.wire.ackedBytes() <= a.Sent()
	}
	return a.TimedOut()
}

// waits reports whether this end has data or a FIN that has not been acknowledged.
func (a *application) waits() bool {
	queued := a.Sent()
	if a.closed || a.ending == halfClose && queued == a.total && a.storm.net.Now() > a.finishAt {
		queued++ // the FIN
	}
	return a.wire.ackedBytes() < queued
}

// isOrphan reports whether the socket was closed while the peer's window was
// shut. Nobody could end that wait, so the stack may.
func (a *application) isOrphan() bool { return a.closed && a.wire.heardShutAt >= a.closedAt }

// checkAbandoned judges an end whose transfer was cut short on purpose. With
// nothing to send, it has no way to learn that its peer is gone.
func (a *application) checkAbandoned() error {
	switch {
	case a.Err() != nil && !a.wasReset():
		return fmt.Errorf("died: %s", a.Err())
	case !a.ended && (a.waits() || a.keepAlive != 0) && !a.isOrphan() && !a.peer().isOrphan():
		return errors.New("outlived its peer")
	}
	return nil
}

func (s *storm) checkTimeoutHasACause(a *application) error {
	if o := s.longOutage; a.isOrphan() || o.to != 0 && a.endedAt > o.from && a.endedAt < o.to+recoveryTime {
		return nil
	}
	return errors.New("timed out on a path that worked")
}

// lifetime returns the least and the most time without progress after which
// this end gives up.
func (a *application) lifetime() (least, most time.Duration) {
	timeouts := a.timeouts
	if o := a.storm.longOutage; o.to == 0 || a.ended && a.endedAt < o.from {
		timeouts = [2]time.Duration{a.Info().UTO.Effective, a.Info().UTO.Effective}
	}
	return min(cmp.Or(timeouts[0], leastRetryTime), cmp.Or(timeouts[1], leastRetryTime)),
		max(cmp.Or(timeouts[0], mostRetryTime), cmp.Or(timeouts[1], mostRetryTime))
}

func (a *application) checkNotEarly() error {
	w, since := a.wire, a.wire.surelyProgressAt
	// The wait begins before the wire shows it if ARP or NDP holds the segment
	// back, or if a closed socket has data that it cannot send yet.
	if !a.storm.config.Ethernet && !a.closed {
		since = max(since, w.surelyAskedAt)
	}
	least, _ := a.lifetime()
	countsRetries := least == leastRetryTime
	switch {
	case a.isOrphan() && countsRetries:
		since, least = max(a.closedAt, w.surelyProgressAt), leastOrphanTime
	case a.isOrphan() || w.outstanding():
	case a.waits() && (w.heardShutAt < w.surelyHeardAt || a.storm.settingsOf(a.side).UserTimeout != 0):
		// Only behind a shut window does an answer count as progress.
	case a.keepAlive != 0 && countsRetries:
		since, least = w.surelyHeardAt, min(least, a.keepAlive)
	default:
		since = w.surelyHeardAt
	}
	if waited := a.endedAt - since; waited < least-clockError {
		return fmt.Errorf("gave up early: after %v without progress, of %v", waited, least)
	}
	return nil
}

// checkNotOverdue judges an end that has lived until a time.
func (a *application) checkNotOverdue(until time.Duration) error {
	w := a.wire
	_, most := a.lifetime()
	since := max(w.progressAt, w.askedAt, w.heardShutAt)
	// ARP or NDP may keep a new write or FIN off the wire.
	lastAction := max(w.heardAt, a.wroteAt, a.finishAt, a.closedAt)
	switch {
	case w.outstanding() && w.heardShutAt < w.progressAt:
		most += time.Second
	case a.waits():
		// The wait for a shut window begins with the first unanswered probe.
		since, most = max(since, lastAction), most+longestRTO+time.Second
	case a.keepAlive != 0:
		since, most = max(since, lastAction), max(most, a.keepAlive)+longestRTO
	default:
		return nil
	}
	if waited := until - since; waited > most {
		return fmt.Errorf("lived too long: %v without progress at %v, of at most %v", waited, until, most)
	}
	return nil
}

// checkNothingIsLeft closes both sockets. Even one whose peer is gone, or never
// reads, must then end.
func (s *storm) checkNothingIsLeft() error {
	client, server := s.apps[sim.Client], s.apps[sim.Server]
	client.close()
	server.close()
	s.net.RunUntil(4*s.patience+mostRetryTime, func() bool { return s.poll() || client.ended && server.ended })
	s.runTo(s.net.Now() + afterClose)
	if left := append(s.net.Client.Conns(), s.net.Server.Conns()...); len(left) > 0 && s.failure == nil {
		return fmt.Errorf("connections are left: %+v", left)
	}
	return s.failure
}
