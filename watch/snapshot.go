package watch

import (
	"cmp"
	"net/netip"
	"slices"
)

type family int

const (
	ipv4 family = iota
	ipv6
	families
)

// snapshot is what decides the host's paths.
type snapshot struct {
	// links are the interfaces, by index.
	links map[uint32]link
	// routes are the main table's default routes, in the kernel's order.
	routes [families][]route
}

type link struct {
	name    string
	running bool
	// carrierChanges shows a replug that was over between two snapshots.
	carrierChanges uint32
	subnets        [families][]subnet
}

// subnet is what an address attaches the host to.
type subnet struct {
	netip.Prefix
	// nearEnd is the host's side of a point-to-point link. The peer alone does
	// not tell networks apart: PPP gives many the same one.
	nearEnd netip.Prefix
}

type route struct {
	metric uint32
	// preference breaks ties between routers (RFC 4191, 2.1): 1, 0 or -1.
	preference int
	hops       []hop
}

type hop struct {
	link uint32
	// gateway is zero on a point-to-point link.
	gateway netip.Addr
}

// exit is one way out of the host. A multipath route has several.
type exit struct {
	hop
	name           string
	carrierChanges uint32
	subnets        []subnet
}

// path returns the exits of the best default route that has a working one.
func (s snapshot) path(f family) []exit {
	routes := slices.Clone(s.routes[f])
	slices.SortStableFunc(routes, func(a, b route) int {
		return cmp.Or(cmp.Compare(a.metric, b.metric), cmp.Compare(b.preference, a.preference))
	})
	for _, r := range routes {
		var exits []exit
		for _, h := range r.hops {
			if l := s.links[h.link]; l.running {
				exits = append(exits, exit{h, l.name, l.carrierChanges, subnetsToward(h.gateway, l.subnets[f])})
			}
		}
		if exits != nil {
			return exits
		}
	}
	return nil
}

// subnetsToward leaves out a link's subnets that have nothing to do with the
// gateway. A link-local gateway serves them all, and any may serve a lone address.
func subnetsToward(gateway netip.Addr, subnets []subnet) []subnet {
	if !gateway.IsValid() || gateway.IsLinkLocalUnicast() {
		return subnets
	}
	var around, lone []subnet
	for _, s := range subnets {
		if s.Contains(gateway) {
			around = append(around, s)
		} else if s.IsSingleIP() {
			lone = append(lone, s)
		}
	}
	if around == nil {
		return lone
	}
	return around
}

// subnetOf returns the subnet of an address. Unless that has a peer, local is
// zero or the same.
func subnetOf(addr, local netip.Addr, bits int) subnet {
	s := subnet{Prefix: prefixOf(addr, bits)}
	if local.IsValid() && local != addr && bits == addr.BitLen() {
		s.nearEnd = prefixOf(local, bits)
	}
	return s
}

// prefixOf returns the prefix that an address stands for. DHCPv6 hands out
// addresses with no prefix length, and the next lease may be another in the same /64.
func prefixOf(addr netip.Addr, bits int) netip.Prefix {
	if addr.Is6() && bits == addr.BitLen() {
		bits = 64
	}
	return netip.PrefixFrom(addr, bits).Masked()
}
