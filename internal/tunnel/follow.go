package tunnel

import (
	"fmt"
	"time"

	"github.com/uto-stack/uto-stack/watch"
)

const (
	// checkDelay is the time from traffic to a check of the peers' silence.
	checkDelay = 250 * time.Millisecond
	// routeDelay is the time from a notification to a check of the routes. It lets most bursts of changes end.
	routeDelay = 50 * time.Millisecond
	// leastSleep is far above the error in comparing two clocks. Shorter sleeps add up.
	leastSleep = 500 * time.Millisecond
	// sameChange is the time within which the watcher and a check may both report one change.
	sameChange = time.Second

	// wireguard-go authenticates a datagram a little after it arrives, and tells nobody.
	// So its status is read after firstReading, and at doubling intervals up to lastReading.
	firstReading = time.Millisecond
	lastReading  = 256 * time.Millisecond
	// readingShare keeps forged datagrams from making the readings take over a tenth of a core.
	readingShare = 10
)

// follow keeps track of the paths to the peers, until the tunnel closes. It runs only
// for an event or a deadline, and an idle tunnel without connections has neither.
func (t *Tunnel) follow() {
	var (
		routesAt, readAt, earliestReadAt time.Time
		interval                         time.Duration
	)
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		unexpected := t.bind.unexpected
		if interval == firstReading {
			unexpected = nil // a reading is about to come
		}
		select {
		case <-t.ctx.Done():
			return
		case f := <-t.calls:
			f()
		case <-t.hostChanged:
			routesAt = earlier(routesAt, time.Now().Add(routeDelay))
		case <-t.bind.activity.began:
			t.checkSoon()
		case <-unexpected:
			interval = firstReading
			readAt = time.Now().Add(max(interval, time.Until(earliestReadAt)))
		case <-timer.C:
		}
		if asleep := t.host.asleep(); asleep-t.asleep > leastSleep {
			t.asleep = asleep
			t.onWake()
		}
		now := time.Now()
		if isDue(readAt, now) {
			earliestReadAt = now.Add(min(readingShare*t.readStatus(), lastReading))
			interval, readAt = 2*interval, now.Add(2*interval)
			if interval > lastReading {
				interval, readAt = 0, time.Time{}
			}
		}
		if isDue(routesAt, now) {
			routesAt = time.Time{}
			t.checkRoutes()
		}
		if isDue(t.checkAt, now) {
			t.check(now)
		}
		next := earlier(routesAt, readAt)
		for _, p := range *t.peers.Load() {
			for _, step := range [...]struct {
				at  *time.Time
				run func(*Tunnel, *peer)
			}{
				{&p.attemptAt, (*Tunnel).attempt}, {&p.probeAt, (*Tunnel).probeOnTimer},
				{&p.refreshAt, (*Tunnel).refresh}, {&p.trialAt, (*Tunnel).tryBetterPath},
			} {
				if isDue(*step.at, now) {
					step.run(t, p)
				}
			}
			next = earlier(earlier(next, p.attemptAt), earlier(p.probeAt, earlier(p.refreshAt, p.trialAt)))
		}
		t.reportWaiting()
		next = earlier(next, t.checkAt)
		if next.IsZero() {
			timer.Stop()
		} else {
			timer.Reset(time.Until(next))
		}
	}
}

func isDue(at, now time.Time) bool { return !at.IsZero() && !now.Before(at) }

// earlier takes a zero time as never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

func (t *Tunnel) watchHost() {
	err := t.host.watch(t.ctx, func(event watch.Event) {
		t.call(func() {
			var peers []*peer
			for _, p := range *t.peers.Load() {
				if event > p.handled || time.Since(p.handledAt) > sameChange || t.routeChange(p) != noEvent {
					peers = append(peers, p)
				}
			}
			t.onHostChange(peers, event)
		})
	})
	t.warnOfFailedWatch(err)
}

func (t *Tunnel) awaitHostChanges() {
	t.warnOfFailedWatch(t.host.notify(t.ctx, func() { wake(t.hostChanged) }))
}

func (t *Tunnel) warnOfFailedWatch(err error) {
	if t.ctx.Err() == nil {
		t.config.Log(fmt.Sprintf("warning: the tunnel cannot %v; it still recovers once a peer has been silent for a few seconds", err))
	}
}

func (t *Tunnel) onWake() {
	peers := *t.peers.Load()
	for _, p := range peers {
		// wireguard-go ages its keys by the monotonic clock, so the peer may reject keys that it takes for young.
		p.keysExpired = p.isDialed()
	}
	t.onHostChange(peers, watch.LinkUp)
}

// checkRoutes notices what the watcher does not: another address in the same subnet, and a
// change of a rule or of a route that is not the default one.
func (t *Tunnel) checkRoutes() {
	var changed []*peer
	event := noEvent
	for _, p := range *t.peers.Load() {
		if change := t.routeChange(p); change != noEvent {
			changed, event = append(changed, p), max(event, change)
		}
	}
	t.onHostChange(changed, event)
}

// routeChange compares the host's address toward a dialed peer with the last one.
func (t *Tunnel) routeChange(p *peer) watch.Event {
	if !p.isDialed() {
		return noEvent
	}
	switch source := t.config.Transport.Source(p.endpoint); {
	case !source.IsValid():
		p.unrouted = true
		if _, ok := t.nextAddress(p); ok {
			return watch.Moved
		}
	case source != p.source:
		return watch.Moved
	case p.unrouted:
		return watch.LinkUp
	}
	return noEvent
}

// onHostChange handles a change of the host's path to some peers.
func (t *Tunnel) onHostChange(peers []*peer, event watch.Event) {
	if len(peers) == 0 {
		return
	}
	t.rebind()
	for _, p := range peers {
		p.traffic.awaited.Store(false) // what came by the old path is no answer
	}
	t.readStatus()
	var known []*peer
	for _, p := range peers {
		p.handled, p.handledAt = event, time.Now()
		if p.isDialed() {
			t.findRoute(p)
			t.reach(p, event)
			t.hurryIfDataWaits(p)
		} else if p.endpoint.IsValid() {
			p.unreported = max(p.unreported, event)
			p.device.SendKeepalive()
			known = append(known, p)
		}
	}
	t.report(known...)
}

// rebind opens the transport anew. Packets that wait for the old link no longer fill
// its buffer, and replies no longer leave from an address that has gone.
func (t *Tunnel) rebind() {
	var err error
	if t.unbound {
		// wireguard-go has forgotten the port, or is to leave it.
		err = t.device.IpcSet(fmt.Sprintf("listen_port=%d\n", t.config.File.ListenPort))
	} else {
		err = t.device.BindUpdate()
		if err != nil {
			t.config.Log(fmt.Sprintf("warning: %v; still trying", err))
		}
	}
	t.unbound = err != nil
	if t.unbound {
		t.checkSoon()
	}
}

// readStatus tells TCP of the peers that have another endpoint, have been heard after a silence,
// or have new keys. It returns how long the reading itself took.
func (t *Tunnel) readStatus() time.Duration {
	start := time.Now()
	text, _ := t.device.IpcGet() // It fails only if a string cannot be written to.
	statuses, peers := parseStatus(text), *t.peers.Load()
	took := time.Since(start)
	var heard, rekeyed []*peer
	for _, p := range peers {
		was, is := p.status, statuses[p.PublicKey]
		p.status = *is
		if !is.handshakeAt.Equal(was.handshakeAt) {
			p.keyedAt = start
			if !was.handshakeAt.IsZero() {
				rekeyed = append(rekeyed, p)
			}
		}
		switched := p.notePath()
		switch {
		case is.endpoint != was.endpoint && was.endpoint.IsValid():
			p.unreported = watch.Moved
		case is.endpoint != was.endpoint:
			p.unreported = max(p.unreported, watch.LinkUp) // connections may have waited for the peer to appear
		case !p.traffic.awaited.Load() && switched:
			p.device.SendKeepalive()
		case !p.traffic.awaited.Load():
			continue
		case is.handshakeAt.Equal(was.handshakeAt) && (p.keysExpired || is.received == was.received):
			// An answer to an earlier initiation ends no handshake, but shows that TCP may send.
			if p.traffic.wasAnswered.Swap(false) && !p.mustHandshake() {
				t.report(p)
			}
			continue // Keys that this end has expired still receive, but cannot send.
		}
		heard = append(heard, p)
	}
	if heard != nil {
		t.bind.setPeers(peers)
	}
	for _, p := range heard {
		t.onHeard(p)
	}
	t.probe(rekeyed...)
	return took
}

func (t *Tunnel) onHeard(p *peer) {
	if p.isDialed() {
		t.findRoute(p)
	}
	if p.attempts == 1 && p.unreported == noEvent && p.traffic.dataWaits.Load() && p.traffic.falseAlarms.Load() < mostFalseAlarms {
		p.traffic.falseAlarms.Add(1)
	}
	p.keysExpired, p.attemptAt, p.waitingSince = false, time.Time{}, time.Time{}
	p.traffic.answered()
	t.report(p)
}
