package options

import (
	"cmp"
	"container/list"
	"maps"
	"net/netip"
	"slices"
	"time"
)

const (
	// Untrusted peers' timeouts shrink once less than this share of MaxLong is free.
	// A quarter is our choice: ordinary load leaves the timeouts whole.
	pressureShare = 0.25
	// A /64 counts as one peer, because a host can use any address in it (RFC 8981).
	ipv6PeerBits = 64
)

// Peer is the far end of a connection, as a [UTOPolicy] sees it.
type Peer struct {
	Addr      netip.Addr
	Interface string
}

// Guard applies a [UTOPolicy] to the connections of one stack. The zero value
// has the default policy.
type Guard struct {
	policy    UTOPolicy
	trusted   int
	untrusted list.List // of *Lease, oldest first
	perPeer   map[netip.Addr]int
}

// Lease counts one long connection against the caps of [UTOPolicy]. Nil is none.
type Lease struct {
	peer    netip.Addr
	trusted bool
	// element is its entry in Guard.untrusted: nil if it is trusted, or was evicted.
	element *list.Element
}

// SetPolicy takes effect on each connection at its next [Guard.Adopt]. A lower
// cap revokes no lease: it holds for new ones.
func (g *Guard) SetPolicy(p UTOPolicy) {
	p.PeerMax, p.InterfaceMax, p.TrustedPeers = maps.Clone(p.PeerMax), maps.Clone(p.InterfaceMax), slices.Clone(p.TrustedPeers)
	g.policy = p
}

// Adopt returns a connection's timeout, and the lease that replaces held. The
// answer changes with the load, so a connection that waits should ask again.
func (g *Guard) Adopt(held *Lease, u UTO, remote time.Duration, peer Peer) (time.Duration, *Lease) {
	u = g.policy.limit(u, peer)
	own, wanted, trusted := u.Timeout(0), u.Timeout(remote), g.policy.trusts(u, peer)
	stillValid := held != nil && wanted > own && held.trusted == trusted && (trusted || held.element != nil)
	if !stillValid {
		g.Release(held)
		held = nil
		if wanted > own {
			held = g.admit(peer.Addr, trusted)
		}
	}
	switch {
	case held == nil:
		return own, nil
	case trusted:
		return wanted, held
	}
	free := 1 - float64(g.long()-1)/float64(g.maxLong())
	if free >= pressureShare {
		return wanted, held
	}
	return own + time.Duration(float64(wanted-own)*max(free, 0)/pressureShare), held
}

func (g *Guard) long() int    { return g.trusted + g.untrusted.Len() }
func (g *Guard) maxLong() int { return cmp.Or(g.policy.MaxLong, DefaultMaxLong) }

func (g *Guard) admit(peer netip.Addr, trusted bool) *Lease {
	if oldest := g.untrusted.Front(); trusted && oldest != nil && g.long() >= g.maxLong() {
		evicted, _ := oldest.Value.(*Lease)
		g.Release(evicted)
	}
	if g.long() >= g.maxLong() {
		return nil
	}
	if trusted {
		g.trusted++
		return &Lease{trusted: true}
	}
	if peer.Is6() && !peer.IsLinkLocalUnicast() {
		peer = netip.PrefixFrom(peer, ipv6PeerBits).Masked().Addr()
	}
	if g.perPeer[peer] >= cmp.Or(g.policy.MaxLongPerPeer, DefaultMaxLongPerPeer) {
		return nil
	}
	if g.perPeer == nil {
		g.perPeer = make(map[netip.Addr]int)
	}
	g.perPeer[peer]++
	lease := &Lease{peer: peer}
	lease.element = g.untrusted.PushBack(lease)
	return lease
}

// Release stops counting a lease. It does nothing if the lease no longer counts.
func (g *Guard) Release(l *Lease) {
	switch {
	case l == nil:
	case l.trusted:
		g.trusted--
		l.trusted = false
	case l.element != nil:
		g.untrusted.Remove(l.element)
		l.element = nil
		g.perPeer[l.peer]--
		if g.perPeer[l.peer] == 0 {
			delete(g.perPeer, l.peer)
		}
	}
}

// Policy returns what was last set.
func (g *Guard) Policy() UTOPolicy { return g.policy }
