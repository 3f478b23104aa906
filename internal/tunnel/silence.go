package tunnel

import (
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/watch"
)

const (
	// leastPatience is how long data may go unanswered, beyond two round trips. It is above the longest delay of an ACK on Linux.
	leastPatience = 250 * time.Millisecond
	// mostFalseAlarms bounds the doublings of that time.
	mostFalseAlarms = 3
	// longestAnswer is the same for other packets, and for a peer that this end does not dial.
	longestAnswer = time.Second
	// leastHandshakeAge keeps packets that get no answer, such as a stream of UDP, from causing a handshake each second.
	leastHandshakeAge = 5 * time.Second

	// For refreshPeriod after any data, a dialed peer hears from this end every refreshInterval. If a NAT
	// has forgotten the tunnel, that is how late the peer's next data comes.
	refreshInterval = 4 * time.Second
	refreshPeriod   = 10 * time.Minute
	// tcpRefreshInterval leaves the time to find that the connection is lost, and to dial another.
	tcpRefreshInterval = 3 * time.Second
)

func (t *Tunnel) checkSoon() { t.checkAt = earlier(t.checkAt, time.Now().Add(checkDelay)) }

// check follows traffic, and notices an outage beyond the host's own link.
func (t *Tunnel) check(now time.Time) {
	// If the process was held up, the answers may be waiting in its socket.
	heldUp := now.Sub(t.checkAt) > checkDelay
	t.checkAt = time.Time{}
	t.bind.activity.reset()
	if t.unbound {
		t.rebind()
	}
	if t.bind.hadData.Swap(false) {
		t.dataAt = now
	}
	var silent []*peer
	for _, p := range *t.peers.Load() {
		p.scheduleProbe()
		t.scheduleRefresh(p)
		p.scheduleTrial()
		switch due := p.answerDue(); {
		case p.traffic.awaited.Load():
			p.dropStalePackets()
			t.hurryIfDataWaits(p)
		case due.IsZero():
		case now.Before(due):
			t.checkAt = earlier(t.checkAt, due)
		case heldUp:
			t.checkSoon()
		default:
			silent = append(silent, p)
		}
	}
	if silent == nil {
		return
	}
	t.readStatus() // so that only what comes from now on counts as an answer
	for _, p := range silent {
		switch due := p.answerDue(); {
		case !isDue(due, now):
			t.checkSoon()
		case p.isDialed():
			p.search(now.Add(-leastPatience - 2*p.roundTrip()))
			t.hurryIfDataWaits(p)
		default:
			p.traffic.awaited.Store(true)
			p.unreported = max(p.unreported, watch.LinkUp)
		}
	}
}

// answerDue returns when the peer's silence counts as an outage, or zero if nothing needs an answer.
func (p *peer) answerDue() time.Time {
	askedAt := p.traffic.askedAt.load()
	switch {
	case askedAt.IsZero():
		return askedAt
	case !p.isDialed():
		return askedAt.Add(longestAnswer)
	case p.traffic.dataWaits.Load():
		return askedAt.Add(leastPatience<<p.traffic.falseAlarms.Load() + p.traffic.initiations.patience())
	}
	return later(askedAt.Add(longestAnswer+p.traffic.initiations.patience()), p.keyedAt.Add(leastHandshakeAge))
}

func (p *peer) roundTrip() time.Duration { return p.traffic.initiations.roundTrip() }

// hurryIfDataWaits ends the back-off of a search that began for another reason.
func (t *Tunnel) hurryIfDataWaits(p *peer) {
	// A packet that waits for keys has not passed the bind.
	if p.isDialed() && p.waitingSince.IsZero() && (p.traffic.dataWaits.Load() || t.bind.asking.Swap(false)) {
		p.waitingSince = time.Now()
		if p.attempts > 0 {
			p.attemptAt = earlier(p.attemptAt, p.traffic.initiations.nextAt(p.silentSince))
		}
	}
}

// reportWaiting tells the tunnel's owner whether an outage holds up data.
func (t *Tunnel) reportWaiting() {
	waiting := slices.ContainsFunc(*t.peers.Load(), func(p *peer) bool { return !p.waitingSince.IsZero() })
	if waiting != t.waiting && t.config.Waiting != nil {
		t.config.Waiting(waiting)
	}
	t.waiting = waiting
}

// lastRefresh returns when the path was last known to be open, and how long after that it is refreshed.
func (p *peer) lastRefresh() (at time.Time, interval time.Duration) {
	if p.path.TCPPort != 0 {
		return later(p.refreshedAt, p.traffic.receivedAt.load()), tcpRefreshInterval
	}
	return later(p.refreshedAt, p.traffic.sentAt.load()), refreshInterval
}

func (t *Tunnel) scheduleRefresh(p *peer) {
	if p.isDialed() && p.refreshAt.IsZero() && time.Since(t.dataAt) < refreshPeriod {
		at, interval := p.lastRefresh()
		p.refreshAt = at.Add(interval)
	}
}

func (t *Tunnel) refresh(p *peer) {
	if at, interval := p.lastRefresh(); time.Since(at) > interval-checkDelay {
		p.refreshedAt = time.Now()
		switch {
		case p.traffic.awaited.Load():
		case p.path.TCPPort != 0:
			// A keepalive does not bring back a TCP connection that a NAT has forgotten, and no answer would show that.
			t.readStatus()
			p.search(time.Now())
		default:
			p.device.SendKeepalive()
		}
		if t.host.notify == nil {
			t.checkRoutes()
		}
	}
	p.refreshAt = time.Time{}
	t.scheduleRefresh(p)
	p.scheduleTrial()
}
