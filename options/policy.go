package options

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// What a zero field of [UTOPolicy] stands for. RFC 5482, 5 gives no numbers. These
// are our choice, such that it takes 40 peers to reach the cap.
const (
	DefaultMaxLong        = 10_000
	DefaultMaxLongPerPeer = 256
)

// UTOPolicy is a stack's defence against peers that ask for long timeouts to tie
// up its memory (RFC 5482, 5). The zero value is safe.
//
// A connection is long while the peer's value makes it wait longer than its own
// settings would. One that is refused keeps its own timeout, and stays open.
type UTOPolicy struct {
	// MaxLong caps the long connections. Zero means 10,000. Past three quarters
	// of it, the extra time of untrusted ones shrinks towards none. At the cap,
	// a trusted one takes the place of the oldest untrusted one.
	MaxLong int
	// MaxLongPerPeer caps those of one untrusted IPv4 address or IPv6 /64. Zero
	// means 256.
	MaxLongPerPeer int
	// PeerMax lowers U_LIMIT by the peer's address. The longest prefix counts.
	PeerMax map[netip.Prefix]time.Duration
	// InterfaceMax lowers U_LIMIT by the name of the outgoing interface.
	InterfaceMax map[string]time.Duration
	// TrustedPeers are trusted by their address alone. The limits still hold.
	TrustedPeers []netip.Prefix
}

// Validate reports the first setting that cannot be used.
func (p UTOPolicy) Validate() error {
	if p.MaxLong < 0 || p.MaxLongPerPeer < 0 {
		return errors.New("a cap on long-timeout connections is negative: give a positive one, or zero for the default")
	}
	for prefix, limit := range p.PeerMax {
		if !prefix.IsValid() || limit <= 0 {
			return fmt.Errorf("%v=%v is no limit for peers: give a prefix and a positive duration", prefix, limit)
		}
	}
	for name, limit := range p.InterfaceMax {
		if limit <= 0 {
			return fmt.Errorf("the UTO limit %v of interface %q is not positive: give a longer one", limit, name)
		}
	}
	if slices.ContainsFunc(p.TrustedPeers, func(p netip.Prefix) bool { return !p.IsValid() }) {
		return errors.New("a trusted prefix is not valid: give an address and a length, as in 10.0.0.0/8")
	}
	return nil
}

// limit returns u with the upper limit that the policy leaves it.
func (p *UTOPolicy) limit(u UTO, peer Peer) UTO {
	if u.Authenticated {
		return u
	}
	lower, upper := u.Limits()
	byPeer, longest := upper, -1
	for prefix, limit := range p.PeerMax {
		if prefix.Contains(peer.Addr) && (prefix.Bits() > longest || prefix.Bits() == longest && limit < byPeer) {
			byPeer, longest = limit, prefix.Bits()
		}
	}
	u.Min, u.Max = lower, min(upper, byPeer, cmp.Or(p.InterfaceMax[peer.Interface], upper))
	return u
}

func (p *UTOPolicy) trusts(u UTO, peer Peer) bool {
	return u.Authenticated || slices.ContainsFunc(p.TrustedPeers, func(p netip.Prefix) bool { return p.Contains(peer.Addr) })
}
