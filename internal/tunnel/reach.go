package tunnel

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.zx2c4.com/wireguard/device"

	"github.com/uto-stack/uto-stack/watch"
)

const (
	// lookupPatience is how long a lookup may delay the first attempt after a move.
	// A later answer still counts.
	lookupPatience = 100 * time.Millisecond
	lookupTimeout  = 10 * time.Second

	// While data waits, the pause between attempts is 1/quickShare of the wait so far, and otherwise 1/slowShare
	// of the silence. So the end of an outage of 20 s shows within leastPause, and a long one costs little.
	quickShare, slowShare    = 80, 4
	leastPause, longestPause = 250 * time.Millisecond, device.RekeyTimeout
	// firstLookup is the time until the name is looked up again. It doubles up to longestPause.
	firstLookup = time.Second
	// warnAfter is the silence after which the user is told of a likely mistake.
	warnAfter = 7 * time.Second
	// portPatience is the silence after which the tunnel tries another local port.
	portPatience = 10 * time.Second
)

// searchState is that of the search for a dialed peer, which lasts while the peer is awaited.
type searchState struct {
	// silentSince is when the first unanswered message left, or the host changed. waitingSince
	// is when data began to wait, unless it is zero.
	silentSince, waitingSince time.Time
	// attempts counts the initiations so far. The next is at attemptAt, unless that is zero.
	attempts            int
	attemptAt           time.Time
	lookupAt, newPortAt time.Time
	// hostChanged is set if the peer may not know this end's address.
	hostChanged bool
}

// search begins to look for a peer that has not answered.
func (p *peer) search(silentSince time.Time) {
	p.searchState = searchState{silentSince: silentSince, attemptAt: time.Now(), lookupAt: silentSince.Add(firstLookup), newPortAt: silentSince.Add(portPatience)}
	p.traffic.awaited.Store(true)
}

// reach starts over to reach a dialed peer. TCP is told of the event once the
// tunnel can carry its packets.
func (t *Tunnel) reach(p *peer, event watch.Event) {
	p.unreported = max(p.unreported, event)
	p.useHostsPath()
	p.search(time.Now())
	p.hostChanged, p.attemptAt = true, time.Now().Add(lookupPatience)
	p.stopLookups() // They asked the old network's servers.
	p.lookups, p.stopLookups = context.WithCancel(t.ctx)
	t.lookUp(p)
}

// lookUp resolves the peer's endpoint in the background.
func (t *Tunnel) lookUp(p *peer) {
	ctx := p.lookups
	t.running.Go(func() {
		limited, stop := context.WithTimeout(ctx, lookupTimeout)
		defer stop()
		addrs, _ := t.host.resolve(limited, p.Endpoint) // The last addresses stay, and warnOfSilence tells if there are none.
		t.call(func() {
			if ctx.Err() == nil {
				t.onLookup(p, addrs)
			}
		})
	})
}

func (t *Tunnel) onLookup(p *peer, addrs []netip.AddrPort) {
	if p.KnownAddrs != nil {
		kept := p.KnownAddrs
		if !p.handshakeAt.IsZero() {
			kept = append([]netip.AddrPort{p.endpoint}, kept...)
		}
		for _, addr := range kept {
			if !slices.Contains(addrs, addr) {
				addrs = append(addrs, addr)
			}
		}
	}
	if len(addrs) == 0 {
		return
	}
	// An endpoint that the name never had is one that the peer has roamed to, and stays.
	outdated := (p.addrs == nil || slices.Contains(p.addrs, p.endpoint)) && !slices.Contains(addrs, p.endpoint)
	p.addrs = addrs
	t.bind.setPeers(*t.peers.Load())
	before, source := p.endpoint, p.source
	if outdated {
		t.useNextAddress(p)
	}
	if t.findRoute(p) && (p.hostChanged || p.endpoint != before || p.source != source) {
		p.search(time.Now())
		p.hostChanged = true
		t.hurryIfDataWaits(p)
	}
}

// nextAddress returns the first address after the one in use that the host has a route to.
func (t *Tunnel) nextAddress(p *peer) (netip.AddrPort, bool) {
	current := slices.Index(p.addrs, p.endpoint)
	for i := range p.addrs {
		if addr := p.addrs[(current+1+i)%len(p.addrs)]; t.config.Transport.Source(addr).IsValid() {
			return addr, true
		}
	}
	return netip.AddrPort{}, false
}

func (t *Tunnel) useNextAddress(p *peer) {
	addr, ok := t.nextAddress(p)
	if !ok || addr == p.endpoint || t.device.IpcSet(endpointSetting(p.PublicKey, addr)) != nil {
		return
	}
	if !p.handshakeAt.IsZero() {
		p.unreported = watch.Moved
	}
	p.endpoint, p.source = addr, t.config.Transport.Source(addr)
	t.bind.setPeers(*t.peers.Load())
}

// findRoute leaves an address that the host has no route to, as after a change of
// family, and reports whether there is a route now.
func (t *Tunnel) findRoute(p *peer) bool {
	if !t.config.Transport.Source(p.endpoint).IsValid() {
		t.useNextAddress(p)
	}
	source := t.config.Transport.Source(p.endpoint)
	p.unrouted = !source.IsValid()
	if p.unrouted {
		return false
	}
	if p.source.IsValid() && source != p.source {
		p.unreported = watch.Moved
	}
	p.source = source
	return true
}

// attempt sends the peer an initiation, which also shows it this end's address (2.1).
func (t *Tunnel) attempt(p *peer) {
	now, rtt := time.Now(), p.roundTrip()
	silence, first := now.Sub(p.silentSince), p.hostChanged
	mayInitiateAt := p.traffic.initiations.nextAt(p.silentSince)
	if first {
		mayInitiateAt = p.traffic.initiations.floodEndsAt()
	}
	if now.Before(mayInitiateAt) && (!first || p.mustHandshake()) {
		p.attemptAt = mayInitiateAt
		return
	}
	p.hostChanged, p.attemptAt = false, now.Add(p.pause(silence))
	p.attempts++
	if p.attempts > 1 && silence > leastPatience+2*rtt {
		p.unreported = max(p.unreported, watch.LinkUp)
	}
	isLookupDue := isDue(p.lookupAt, now)
	if isLookupDue {
		p.lookupAt = now.Add(min(silence, longestPause))
		t.lookUp(p)
	}
	t.warnOfSilence(p)
	if !t.findRoute(p) {
		return
	}
	if isDue(p.newPortAt, now) {
		t.leavePort(p)
	}
	if first && p.mustHandshake() {
		// This also lifts wireguard-go's limit of one initiation in 5 s, so it must send the next itself.
		p.device.ExpireCurrentKeypairs()
		_ = p.device.SendHandshakeInitiation(false)
		p.keysExpired = true
		return
	}
	// A keepalive moves the peer's endpoint even if it is under load, and answers initiations with cookies (5.3).
	if (first || isLookupDue) && !p.mustHandshake() {
		p.device.SendKeepalive()
	}
	if first {
		t.report(p)
	}
	if !now.Before(mayInitiateAt) {
		t.initiate(p, nil, t.candidates(p, silence)...)
	}
}

// pause returns the least time until the next attempt.
func (p *peer) pause(silence time.Duration) time.Duration {
	switch {
	case p.attempts < attemptsOnOnePath:
		return leastSpacing
	case p.waitingSince.IsZero():
		return min(max(silence/slowShare, leastPause), longestPause)
	}
	return min(max(time.Since(p.waitingSince)/quickShare, leastPause), longestPause)
}

func (p *peer) works() bool { return p.endpoint.IsValid() && !p.traffic.awaited.Load() }

// leavePort has the attempts come from another port. A NAT or a firewall can lose one
// flow for good, and every retry keeps its broken entry alive.
func (t *Tunnel) leavePort(silent *peer) {
	silent.newPortAt = time.Now().Add(portPatience)
	if t.config.File.ListenPort != 0 {
		return
	}
	// To the peers that work, a new port is a move. For their sake the waits then double.
	if slices.ContainsFunc(*t.peers.Load(), (*peer).works) {
		silent.newPortAt = time.Now().Add(time.Since(silent.silentSince))
	}
	t.unbound = true
	t.rebind()
	for _, p := range *t.peers.Load() {
		if p.works() {
			p.device.SendKeepalive()
		}
	}
}

// mustHandshake reports whether the keys are past Rekey-After-Time (6.2), and so may
// reach Reject-After-Time before the peer gets a packet.
func (p *peer) mustHandshake() bool {
	return p.keysExpired || time.Since(p.keyedAt) >= device.RekeyAfterTime
}

// dropStalePackets drops what waits for new keys during an outage. It would all leave
// in one burst, and TCP will resend it at the new path's pace.
func (p *peer) dropStalePackets() {
	if !p.handshakeAt.IsZero() && p.unreported != noEvent {
		p.device.FlushStagedPackets()
	}
}

// warnOfSilence warns once of a peer that has never answered, as a mistake in the
// file looks the same. Later outages are the tunnel's daily work, unless the date has gone
// back: a peer takes an initiation that is dated before the last one for a replay (5.1).
func (t *Tunnel) warnOfSilence(p *peer) {
	if p.warned || time.Since(p.silentSince) < warnAfter || !p.handshakeAt.IsZero() && !time.Now().Before(p.handshakeAt) {
		return
	}
	p.warned = true
	why := "check that it runs, that UDP reaches its port, and that the two files have each other's keys"
	switch {
	case !p.handshakeAt.IsZero():
		why = fmt.Sprintf("this host's date has gone back, and the peer refuses its handshakes until %s: correct the date, or restart the peer",
			p.handshakeAt.Format(time.DateTime))
	case p.addrs == nil:
		why = "its name has no address: check the name, and the host's network"
	case !p.endpoint.IsValid():
		why = "the host has no route to it: check the host's network"
	}
	t.config.Log(fmt.Sprintf("warning: the WireGuard peer %s has not answered, and is still being tried: %s", p.Endpoint, why))
}
