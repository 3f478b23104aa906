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
	// pressureShare is the last part of MaxLong, in which extra time shrinks.
	pressureShare = 0.25
	// One IPv6 host can choose any address of its subnet.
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

// Lease is one connection's place among the long ones. Nil is none.
type Lease struct {
	peer    netip.Addr
	trusted bool
	// place is nil for a trusted lease, and for one that was shed.
	place *list.Element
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
	stillGood := held != nil && wanted > own && held.trusted == trusted && (trusted || held.place != nil)
	if !stillGood {
		g.Release(held)
		if held = nil; wanted > own {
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
		shed, _ := oldest.Value.(*Lease)
		g.Release(shed)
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
	lease.place = g.untrusted.PushBack(lease)
	return lease
}

// Release frees a lease's place, if it still has one.
func (g *Guard) Release(l *Lease) {
	switch {
	case l == nil:
	case l.trusted:
		g.trusted--
		l.trusted = false
	case l.place != nil:
		g.untrusted.Remove(l.place)
		l.place = nil
		if g.perPeer[l.peer]--; g.perPeer[l.peer] == 0 {
			delete(g.perPeer, l.peer)
		}
	}
}

// Policy returns what was last set.
func (g *Guard) Policy() UTOPolicy { return g.policy }
