package hostnet

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
)

// Family is an IP version, named as under /proc/sys/net.
type Family string

const (
	ipv4 Family = "ipv4"
	ipv6 Family = "ipv6"
)

func (f Family) number() int {
	if f == ipv4 {
		return netlink.FAMILY_V4
	}
	return netlink.FAMILY_V6
}

// subnet is invalid if the uplink lacks the family.
func (u *Uplink) subnet(f Family) netip.Prefix {
	for _, subnet := range u.Subnets {
		if subnet.Addr().Is4() == (f == ipv4) {
			return subnet
		}
	}
	return netip.Prefix{}
}

func hostFamilies() []Family {
	addrs, _ := netlink.AddrList(nil, netlink.FAMILY_V6) // a kernel without IPv6 has none
	if slices.ContainsFunc(addrs, func(a netlink.Addr) bool { return a.IP.IsGlobalUnicast() }) {
		return []Family{ipv4, ipv6}
	}
	return []Family{ipv4}
}

// pools lie in different private ranges, as a VPN may claim one of those whole.
var pools = map[Family][]string{
	ipv4: {"10.213.0.0/20", "172.30.208.0/20", "192.168.208.0/20", "198.19.208.0/20"},
	ipv6: {"fd75:746f:7362::/116"},
}

// freeSubnet returns four addresses that overlap nothing taken.
func (f Family) freeSubnet(taken []netip.Prefix) (netip.Prefix, error) {
	// Anything wider is a default route, or a VPN's half of one.
	const widestNetwork = 8
	for _, text := range pools[f] {
		pool := netip.MustParsePrefix(text)
		for first := pool.Addr(); pool.Contains(first); first = first.Next().Next().Next().Next() {
			subnet := netip.PrefixFrom(first, first.BitLen()-2)
			if !slices.ContainsFunc(taken, func(p netip.Prefix) bool { return p.Bits() >= widestNetwork && p.Overlaps(subnet) }) {
				return subnet, nil
			}
		}
	}
	return netip.Prefix{}, fmt.Errorf("the host's routes leave no subnet free in %v", pools[f])
}
