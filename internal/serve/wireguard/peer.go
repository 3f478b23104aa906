package wireguard

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.zx2c4.com/wireguard/device"

	"github.com/uto-stack/uto-stack/internal/serve/wireguard/wgconf"
	"github.com/uto-stack/uto-stack/watch"
)

// noEvent is below [watch.LinkUp] and [watch.Moved], so that max picks the weightier event.
const noEvent watch.Event = 0

// peer is a peer as one version of the file has it.
type peer struct {
	wgconf.Peer
	*session
}

// session is what a peer keeps when the file is read again. It belongs to the
// goroutine of follow.
type session struct {
	device  *device.Peer
	traffic traffic
	// status is from the latest reading.
	status
	// unreported is what to tell TCP when the peer is next heard.
	unreported watch.Event

	// The rest is for a peer that the file gives an Endpoint.

	// addrs are from the latest lookup that succeeded.
	addrs       []netip.AddrPort
	lookups     context.Context
	stopLookups func()
	// source is the host's address toward the peer. It outlives the route, so that
	// the next one can be compared with it.
	source   netip.Addr
	unrouted bool
	// attempts counts the tries to reach the peer since it was last heard or the
	// host changed. The next is at attemptAt, unless that is zero.
	attempts  int
	attemptAt time.Time
	// keysExpired makes the next attempt a handshake.
	keysExpired bool
	warned      bool
	// handledAt is when the host's latest change was handled, and handled is its kind.
	handledAt time.Time
	handled   watch.Event
}

func (p *peer) isDialed() bool { return p.Endpoint != "" }

// setPeers makes the device's peers those of a file.
func (t *Tunnel) setPeers(configs []wgconf.Peer) error {
	old := map[wgconf.Key]*peer{}
	for _, p := range *t.peers.Load() {
		old[p.PublicKey] = p
	}
	var peers, dial []*peer
	for _, config := range configs {
		err := t.device.IpcSet(peerSettings(config))
		added := t.device.LookupPeer(device.NoisePublicKey(config.PublicKey))
		if err != nil || added == nil {
			// wireguard-go's error would quote the line.
			return fmt.Errorf("wireguard-go refuses peer %d of the file: check its keys and AllowedIPs", len(peers)+1)
		}
		p, was := &peer{config, &session{device: added, stopLookups: func() {}}}, old[config.PublicKey]
		if was != nil {
			p.session = was.session
		}
		if was == nil || was.Endpoint != p.Endpoint {
			p.stopLookups()
			p.addrs, p.attemptAt = nil, time.Time{}
			dial = append(dial, p)
		}
		delete(old, config.PublicKey)
		peers = append(peers, p)
	}
	for key, gone := range old {
		gone.stopLookups()
		t.device.RemovePeer(device.NoisePublicKey(key))
	}
	t.peers.Store(&peers)
	t.bind.setPeers(peers)
	for _, p := range dial {
		if p.isDialed() {
			t.reach(p, noEvent)
		}
	}
	return nil
}

// owner returns the peer with the longest prefix that holds addr (section 2), or nil.
// Of equal prefixes the last counts, as in wireguard-go.
func owner(peers []*peer, addr netip.Addr) (found *peer) {
	longest := 0
	for _, p := range peers {
		for _, prefix := range p.AllowedIPs {
			if prefix.Bits() >= longest && prefix.Contains(addr) {
				found, longest = p, prefix.Bits()
			}
		}
	}
	return found
}

// report tells TCP what it has not been told of the path to p.
func (t *Tunnel) report(p *peer) {
	event := p.unreported
	if p.unreported = noEvent; event == noEvent {
		return
	}
	change := Change{Moved: event == watch.Moved, Prefixes: p.AllowedIPs}
	if peers := *t.peers.Load(); len(peers) > 1 {
		change.Concerns = func(remote netip.Addr) bool {
			// The first test spares most of a gateway's connections the search of all peers.
			return slices.ContainsFunc(p.AllowedIPs, func(prefix netip.Prefix) bool { return prefix.Contains(remote) }) &&
				owner(peers, remote).session == p.session
		}
	}
	t.config.Report(change)
}
