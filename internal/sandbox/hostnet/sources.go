package hostnet

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A route is the destinations that the host may reach through one interface.
type route struct {
	link   int
	prefix netip.Prefix
	// source is the address of the host's own new connections on this route. It
	// is zero if those never take the route.
	source netip.Addr
}

// uniqueLocal destinations get a source of their own kind (RFC 6724, rule 6).
var uniqueLocal = netip.MustParsePrefix("fc00::/7")

// readRoutes returns the routes of all tables, as far as they differ in their
// source. The first that matches a packet is the right one.
func readRoutes() ([]route, error) {
	kernel, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	defer kernel.Close()
	all, err := kernel.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{}, netlink.RT_FILTER_TABLE)
	if err != nil {
		return nil, err
	}
	links, err := kernel.LinkList()
	if err != nil {
		return nil, err
	}
	sandboxes := map[int]bool{}
	for _, link := range links {
		sandboxes[link.Attrs().Index] = strings.HasPrefix(link.Attrs().Name, namePrefix)
	}

	var routes []route
	special := map[netip.Prefix]bool{} // the destination of any route, the host's addresses among them
	private := map[netip.Addr]bool{}   // the host's addresses toward sandboxes
	for _, r := range all {
		prefix, err := netip.ParsePrefix(r.Dst.String())
		if err != nil {
			continue
		}
		special[prefix] = true
		if r.Type == unix.RTN_LOCAL && sandboxes[r.LinkIndex] {
			private[prefix.Addr()] = true
		}
		for _, hop := range append(r.MultiPath, &netlink.NexthopInfo{LinkIndex: r.LinkIndex}) {
			if r.Type != unix.RTN_UNICAST || hop.LinkIndex == 0 || sandboxes[hop.LinkIndex] || prefix.Addr().Is6() && prefix.Addr().IsLinkLocalUnicast() {
				continue
			}
			routes = append(routes, route{link: hop.LinkIndex, prefix: prefix})
			if prefix.Bits() < uniqueLocal.Bits() && prefix.Overlaps(uniqueLocal) {
				routes = append(routes, route{link: hop.LinkIndex, prefix: uniqueLocal})
			}
		}
	}
	for i, r := range routes {
		// The kernel is asked, as its choice depends on policy rules, on the
		// route's "src" and on the lifetimes of addresses. No packet is sent.
		found, _ := kernel.RouteGetWithOptions(sample(r.prefix, special).AsSlice(), &netlink.RouteGetOptions{OifIndex: r.link})
		if len(found) > 0 {
			source, _ := netip.AddrFromSlice(found[0].Src)
			routes[i].source = source.Unmap()
		}
	}
	// An interface without an address borrows any other's.
	return simplify(slices.DeleteFunc(routes, func(r route) bool { return private[r.source] })), nil
}

// sample returns an address of the prefix, if possible one outside all longer prefixes.
func sample(prefix netip.Prefix, others map[netip.Prefix]bool) netip.Addr {
next:
	for bit := prefix.Bits(); bit < prefix.Addr().BitLen(); bit++ {
		bytes := prefix.Addr().AsSlice()
		bytes[bit/8] |= 0x80 >> (bit % 8)
		bytes[len(bytes)-1] |= 1
		address, _ := netip.AddrFromSlice(bytes)
		for bits := prefix.Bits() + 1; bits <= address.BitLen(); bits++ {
			if others[netip.PrefixFrom(address, bits).Masked()] {
				continue next
			}
		}
		return address
	}
	return prefix.Addr()
}

// simplify puts longer prefixes first, and leaves out each route whose source
// is that of the next shorter one on its interface.
func simplify(routes []route) (kept []route) {
	slices.SortFunc(routes, func(a, b route) int {
		return cmp.Or(a.prefix.Bits()-b.prefix.Bits(), a.link-b.link, a.prefix.Addr().Compare(b.prefix.Addr()))
	})
	for _, r := range routes {
		i := slices.IndexFunc(kept, func(k route) bool { return k.link == r.link && k.prefix.Overlaps(r.prefix) })
		if i < 0 || kept[i].source != r.source {
			kept = slices.Insert(kept, 0, r)
		}
	}
	return kept
}
