package tunnel

import (
	"context"
	"fmt"
	"math/bits"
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
	// firstRetry doubles with each attempt, up to the paper's Rekey-Timeout (6.1).
	firstRetry = time.Second
	// initiationSpacing leaves room for jitter. A peer takes an initiation that follows another within
	// HandshakeInitationRate for a flood, and this end no longer accepts the answer to the first.
	initiationSpacing = 3 * device.HandshakeInitationRate
	// attemptsBeforeWarning take about 7 s.
	attemptsBeforeWarning = 4
	// initiationsPerPort take 10 s at most.
	initiationsPerPort = 2
)

// reach starts over to reach a dialed peer. TCP is told of the event once the
// tunnel can carry its packets.
func (t *Tunnel) reach(p *peer, event watch.Event) {
	p.unreported = max(p.unreported, event)
	p.attempts, p.lostInitiations, p.attemptAt = 0, 0, time.Now().Add(lookupPatience)
	p.traffic.awaited.Store(true)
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
		addrs, err := t.host.resolve(limited, p.Endpoint)
		t.call(func() {
			if ctx.Err() == nil {
				t.onLookup(p, addrs, err)
			}
		})
	})
}

func (t *Tunnel) onLookup(p *peer, addrs []netip.AddrPort, err error) {
	if err != nil {
		return
	}
	// An endpoint that the name never had is one that the peer has roamed to, and stays.
	outdated := (p.addrs == nil || slices.Contains(p.addrs, p.endpoint)) && !slices.Contains(addrs, p.endpoint)
	p.addrs = addrs
	before, source := p.endpoint, p.source
	if outdated {
		t.useNextAddress(p)
	}
	if t.findRoute(p) && (p.attempts == 0 || p.endpoint != before || p.source != source) {
		p.attempts, p.attemptAt = 0, time.Now()
		p.traffic.awaited.Store(true)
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

// attempt sends the peer a message that shows it this end's address (2.1).
func (t *Tunnel) attempt(p *peer) {
	if left := p.traffic.initiationLeftAt.Load(); left != nil && p.mustHandshake() && time.Since(*left) < initiationSpacing {
		p.attemptAt = left.Add(initiationSpacing)
		return
	}
	first := p.attempts == 0
	if !first {
		p.unreported = max(p.unreported, watch.LinkUp)
		t.lookUp(p)
	}
	// Only an initiation must be answered, so only its loss shows that an address does not work.
	lost := p.traffic.initiated.Swap(false) && !first
	if lost {
		p.lostInitiations++
		t.useNextAddress(p)
	}
	longest := device.RekeyTimeout
	if p.mustHandshake() {
		longest -= initiationSpacing // so as not to meet wireguard-go's own retry, which this attempt puts off
	}
	p.attemptAt = time.Now().Add(min(firstRetry<<min(p.attempts, 3), longest))
	p.attempts++
	t.warnOfSilence(p)
	if !t.findRoute(p) {
		return
	}
	if lost && t.isPortStuck(p) {
		t.leavePort()
	}
	if p.mustHandshake() {
		// This also lifts the limit of one initiation in 5 s, which a packet that
		// met no route may have used up.
		p.device.ExpireCurrentKeypairs()
		_ = p.device.SendHandshakeInitiation(false)
		p.keysExpired = true
		return
	}
	p.device.SendKeepalive()
	if first {
		t.report(p)
	}
	_ = p.device.SendHandshakeInitiation(false) // Unlike the keepalive, it gets an answer.
}

// isPortStuck reports whether the attempt under way should come from another port. A NAT or a
// firewall can lose one flow for good, and every retry keeps its broken entry alive.
func (t *Tunnel) isPortStuck(p *peer) bool {
	if t.config.File.ListenPort != 0 || p.lostInitiations%initiationsPerPort != 0 {
		return false
	}
	// To the peers that work, a new port is a move. For their sake the waits then double.
	othersWork := slices.ContainsFunc(*t.peers.Load(), (*peer).works)
	return !othersWork || bits.OnesCount(uint(p.lostInitiations/initiationsPerPort)) == 1
}

func (p *peer) works() bool { return p.endpoint.IsValid() && !p.traffic.awaited.Load() }

func (t *Tunnel) leavePort() {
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
	if p.warned || p.attempts < attemptsBeforeWarning || !p.handshakeAt.IsZero() && !time.Now().Before(p.handshakeAt) {
		return
	}
	p.warned = true
	why := fmt.Sprintf("check that it runs, that %s reaches its port, and that the two files have each other's keys", t.config.Transport.Name())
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
