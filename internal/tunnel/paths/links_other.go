//go:build !linux

package paths

import (
	"net"
	"net/netip"
	"slices"
)

// findLinks cannot read the routes here, so it returns each link that has an address of the destination's family.
func findLinks(to, source netip.Addr, _ uint32) (own string, others []string) {
	links, _ := net.Interfaces() // If they cannot be read, no other link is tried.
	for _, link := range links {
		switch addrs := addrsOf(link.Name, to); {
		case slices.Contains(addrs, source):
			own = link.Name
		case len(addrs) > 0 && link.Flags&net.FlagRunning != 0:
			others = append(others, link.Name)
		}
	}
	return own, others
}

func addrsOf(name string, family netip.Addr) (found []netip.Addr) {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return nil
	}
	addrs, _ := link.Addrs()
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil && prefix.Addr().IsGlobalUnicast() && prefix.Addr().Is4() == family.Is4() {
			found = append(found, prefix.Addr())
		}
	}
	return found
}

// hostDialer binds its sockets to a link's address, from which macOS and Windows choose the link.
func hostDialer(network string, to netip.Addr, link string, _ uint32) *net.Dialer {
	switch addrs := addrsOf(link, to); {
	case len(addrs) == 0:
		return new(net.Dialer)
	case network == "tcp":
		return &net.Dialer{LocalAddr: &net.TCPAddr{IP: addrs[0].AsSlice()}}
	default:
		return &net.Dialer{LocalAddr: &net.UDPAddr{IP: addrs[0].AsSlice()}}
	}
}

// limitUnsent bounds the whole send buffer, as Windows cannot bound only what is unsent.
func limitUnsent(c *net.TCPConn) { _ = c.SetWriteBuffer(8 * mostUnsent) }
