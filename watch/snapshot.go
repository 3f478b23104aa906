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
	subnets        [families][]netip.Prefix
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
	subnets        []netip.Prefix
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
func subnetsToward(gateway netip.Addr, subnets []netip.Prefix) []netip.Prefix {
	if !gateway.IsValid() || gateway.IsLinkLocalUnicast() {
		return subnets
	}
	var around, lone []netip.Prefix
	for _, subnet := range subnets {
		if subnet.Contains(gateway) {
			around = append(around, subnet)
		} else if subnet.IsSingleIP() {
			lone = append(lone, subnet)
		}
	}
	if around == nil {
		return lone
	}
	return around
}

// subnetOf returns the subnet that an address stands for. DHCPv6 hands out
// addresses with no prefix length, and the next lease may be another in the same /64.
func subnetOf(addr netip.Addr, bits int) netip.Prefix {
	if addr.Is6() && bits == addr.BitLen() {
		bits = 64
	}
	return netip.PrefixFrom(addr, bits).Masked()
}
