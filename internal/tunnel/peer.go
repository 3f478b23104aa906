package tunnel

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.zx2c4.com/wireguard/device"

	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
	"github.com/uto-stack/uto-stack/watch"
)

// noEvent is below [watch.LinkUp] and [watch.Moved], so that max picks the event that calls for more.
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
	// keyedAt is when a reading showed the latest handshake. Unlike handshakeAt, no step of the date changes it.
	keyedAt time.Time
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
	searchState
	pathChoice
	// refreshAt is when a keepalive may next be due, unless it is zero.
	refreshAt, refreshedAt time.Time
	// probeAt is when TCP next probes its idle connections, unless it is zero.
	probeAt time.Time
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
		var err error
		// While wireguard-go replaces a peer's AllowedIPs, it drops the peer's packets.
		if was := old[config.PublicKey]; was == nil || peerSettings(was.Peer) != peerSettings(config) {
			err = t.device.IpcSet(peerSettings(config))
		}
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
			dial = append(dial, p)
		}
		delete(old, config.PublicKey)
		peers = append(peers, p)
	}
	for key, gone := range old {
		gone.stopLookups()
		t.device.RemovePeer(device.NoisePublicKey(key))
	}
	for _, p := range dial {
		p.stopLookups()
		p.addrs, p.searchState, p.pathChoice, p.refreshAt = nil, searchState{}, pathChoice{}, time.Time{}
		p.traffic.path.Store(nil)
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

// ownerIndex returns which of count peers has the longest prefix that holds addr (section 2),
// or -1. Of equal prefixes the last counts, as in wireguard-go.
func ownerIndex(count int, allowedIPs func(int) []netip.Prefix, addr netip.Addr) int {
	found, longest := -1, 0
	for i := range count {
		for _, prefix := range allowedIPs(i) {
			if prefix.Bits() >= longest && prefix.Contains(addr) {
				found, longest = i, prefix.Bits()
			}
		}
	}
	return found
}

func owner(peers []*peer, addr netip.Addr) *peer {
	if i := ownerIndex(len(peers), func(i int) []netip.Prefix { return peers[i].AllowedIPs }, addr); i >= 0 {
		return peers[i]
	}
	return nil
}

// report tells TCP what it has not been told of the paths to some peers.
func (t *Tunnel) report(some ...*peer) {
	event := noEvent
	for _, p := range some {
		event, p.unreported = max(event, p.unreported), noEvent
	}
	if event != noEvent {
		t.config.Report(t.concerning(some, Change{Moved: event == watch.Moved}))
	}
}

// concerning limits a change to the addresses of some peers.
func (t *Tunnel) concerning(some []*peer, change Change) Change {
	concerned := map[*session]bool{}
	for _, p := range some {
		concerned[p.session], change.Prefixes = true, append(change.Prefixes, p.AllowedIPs...)
	}
	if peers := *t.peers.Load(); len(peers) > len(some) {
		change.Concerns = func(remote netip.Addr) bool {
			// The first test spares most of a gateway's connections the search of all peers.
			return slices.ContainsFunc(change.Prefixes, func(prefix netip.Prefix) bool { return prefix.Contains(remote) }) &&
				concerned[owner(peers, remote).session]
		}
	}
	return change
}
