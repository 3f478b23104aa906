package options

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"
)

const asked = 10 * time.Hour

func peerAt(addr string) Peer { return Peer{Addr: netip.MustParseAddr(addr)} }

func TestGuardCountsAnIPv6SubnetAsOnePeer(t *testing.T) {
	var g Guard
	g.SetPolicy(UTOPolicy{MaxLongPerPeer: 1})
	for _, step := range []struct {
		addr string
		want time.Duration
	}{
		{"2001:db8::1", asked},
		{"2001:db8::2", defaultAdvertise},
		{"2001:db8:0:1::1", asked},
		// Every host of a link shares the link-local subnet.
		{"fe80::1", asked},
		{"fe80::2", asked},
		{"fe80::2", defaultAdvertise},
	} {
		if got, _ := g.Adopt(nil, UTO{Enabled: true}, asked, peerAt(step.addr)); got != step.want {
			t.Errorf("%s got %v, want %v", step.addr, got, step.want)
		}
	}
}

func TestDefaultGuardShrinksTimeoutsPastThreeQuartersAndStopsAtItsCap(t *testing.T) {
	var g Guard
	previous := asked
	for held := range DefaultMaxLong + 1 {
		peer := Peer{Addr: netip.AddrFrom4([4]byte{10, 0, byte(held >> 8), byte(held)})}
		got, lease := g.Adopt(nil, UTO{Enabled: true}, asked, peer)
		full := held == DefaultMaxLong
		if (got < previous) != (held > DefaultMaxLong*3/4) || (got == defaultAdvertise) != full || (lease == nil) != full {
			t.Fatalf("with %d held: %v after %v, lease %v", held, got, previous, lease)
		}
		previous = got
	}
}

func TestGuardKeepsItsOwnCopyOfThePolicy(t *testing.T) {
	var g Guard
	limits := map[string]time.Duration{"wan": time.Hour}
	g.SetPolicy(UTOPolicy{InterfaceMax: limits})
	clear(limits)
	if got, _ := g.Adopt(nil, UTO{Enabled: true}, asked, Peer{Interface: "wan"}); got != time.Hour {
		t.Errorf("got %v, want the limit of an hour", got)
	}
}

func TestGuardHoldsItsCapsAndLeaksNothing(t *testing.T) {
	const maxLong, perPeer = 8, 3
	var (
		g      Guard
		leases [24]*Lease
	)
	g.SetPolicy(UTOPolicy{MaxLong: maxLong, MaxLongPerPeer: perPeer})
	rng := rand.New(rand.NewPCG(1, 2))
	for step := range 20_000 {
		i := rng.IntN(len(leases))
		u, remote := UTO{Enabled: true, Authenticated: rng.IntN(5) == 0}, time.Duration(rng.IntN(3))*time.Hour
		var got time.Duration
		got, leases[i] = g.Adopt(leases[i], u, remote, Peer{Addr: netip.AddrFrom4([4]byte{192, 0, 2, byte(i % 3)})})
		if own := u.Timeout(0); got < own || got > u.Timeout(remote) || got > own && leases[i] == nil || g.long() > maxLong {
			t.Fatalf("step %d: %v for a wish of %v, lease %v, %d held", step, got, remote, leases[i], g.long())
		}
		for peer, held := range g.perPeer {
			if held > perPeer {
				t.Fatalf("step %d: %v holds %d", step, peer, held)
			}
		}
	}
	for _, lease := range leases {
		g.Release(lease)
		g.Release(lease)
	}
	if g.long() != 0 || len(g.perPeer) != 0 {
		t.Errorf("%d leases remain, and the peers %v", g.long(), g.perPeer)
	}
}

func TestUnusablePolicyIsRefused(t *testing.T) {
	for name, p := range map[string]UTOPolicy{
		"negative cap":            {MaxLong: -1},
		"negative cap per peer":   {MaxLongPerPeer: -1},
		"no prefix":               {PeerMax: map[netip.Prefix]time.Duration{{}: time.Hour}},
		"no limit for a prefix":   {PeerMax: map[netip.Prefix]time.Duration{netip.MustParsePrefix("192.0.2.0/24"): 0}},
		"no limit for a link":     {InterfaceMax: map[string]time.Duration{"wan": 0}},
		"no prefix to be trusted": {TrustedPeers: []netip.Prefix{{}}},
	} {
		if p.Validate() == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

func TestTrustedPeerEvictsOnlyAtTheCap(t *testing.T) {
	var g Guard
	g.SetPolicy(UTOPolicy{MaxLong: 2})
	peer, trusted := peerAt("192.0.2.1"), UTO{Enabled: true, Authenticated: true}
	if _, lease := g.Adopt(nil, utoOn, 0, peer); lease != nil {
		t.Error("a peer that asks for nothing has a lease")
	}
	_, first := g.Adopt(nil, utoOn, asked, peer)
	if _, again := g.Adopt(first, utoOn, asked, peer); again != first {
		t.Error("asking again replaces the lease, which loses its age")
	}
	_, second := g.Adopt(nil, trusted, asked, peer)
	if _, again := g.Adopt(second, trusted, asked, peer); again != second || g.long() != 2 {
		t.Errorf("below the cap, %d leases remain, and the trusted one went from %p to %p", g.long(), second, again)
	}
	g.Adopt(nil, trusted, asked, peer)
	if got, lease := g.Adopt(first, utoOn, asked, peer); got != defaultAdvertise || lease != nil {
		t.Errorf("the evicted connection has %v and the lease %v", got, lease)
	}
}

func TestConnectionThatIsAuthenticatedLaterFreesItsPeersShare(t *testing.T) {
	var g Guard
	g.SetPolicy(UTOPolicy{MaxLongPerPeer: 1})
	peer := peerAt("192.0.2.1")
	_, lease := g.Adopt(nil, utoOn, asked, peer)
	g.Adopt(lease, UTO{Enabled: true, Authenticated: true}, asked, peer)
	if got, _ := g.Adopt(nil, utoOn, asked, peer); got != asked {
		t.Errorf("the next connection got %v, want %v", got, asked)
	}
}

func TestLowestLimitCountsAmongEqualPrefixes(t *testing.T) {
	limits := map[netip.Prefix]time.Duration{}
	for host := range byte(8) {
		limits[netip.PrefixFrom(netip.AddrFrom4([4]byte{192, 0, 2, host}), 24)] = time.Duration(1+host) * time.Hour
	}
	var g Guard
	g.SetPolicy(UTOPolicy{PeerMax: limits})
	for range 50 { // a map's order changes
		if got, _ := g.Adopt(nil, utoOn, asked, peerAt("192.0.2.1")); got != time.Hour {
			t.Fatalf("got %v, want an hour", got)
		}
	}
}
