package wgconf

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
)

// newSubnets returns a gateway's first addresses in two random subnets.
//
// The IPv4 subnet lies between 10.160.64.0 and 10.207.255.0. Homes, Docker and
// Tailscale use other blocks. Within 10/8, offices, Podman and Kubernetes use
// lower or higher numbers, and Google Cloud uses the start of each /16.
// The IPv6 subnet has a random global ID (RFC 4193, section 3.2).
func newSubnets() []netip.Prefix {
	v4 := [4]byte{10, byte(160 + rand.N(48)), byte(64 + rand.N(192)), 1}
	v6 := [16]byte{0: 0xfd, 15: 1}
	for i := 1; i <= 5; i++ {
		v6[i] = byte(rand.N(256))
	}
	return []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4(v4), 24), netip.PrefixFrom(netip.AddrFrom16(v6), 64)}
}

// allocate returns a free address of each family in which a gateway has a
// subnet, IPv4 first, and the gateway's own address beside the first.
func (f *File) allocate() (addrs []netip.Prefix, gateway netip.Addr, err error) {
	for _, bits := range []int{32, 128} {
		var full netip.Prefix
		for _, own := range f.Addrs {
			if own.Addr().BitLen() != bits || own.IsSingleIP() {
				continue
			}
			free, ok := f.firstFree(own.Masked())
			if !ok {
				full = own.Masked()
				continue
			}
			if addrs == nil {
				gateway = own.Addr()
			}
			addrs, full = append(addrs, netip.PrefixFrom(free, own.Bits())), netip.Prefix{}
			break
		}
		if full.IsValid() {
			return nil, gateway, fmt.Errorf("%v has no free address: remove a [Peer], or shorten the prefix length in Address", full)
		}
	}
	if addrs == nil {
		return nil, gateway, errors.New("its Address has no subnet for devices: give it a prefix length, as in 10.0.0.1/24")
	}
	return addrs, gateway, nil
}

// firstFree returns a subnet's lowest address that neither this end nor a peer has.
func (f *File) firstFree(subnet netip.Prefix) (netip.Addr, bool) {
	var taken []netip.Prefix
	for _, own := range f.Addrs {
		taken = append(taken, netip.PrefixFrom(own.Addr(), own.Addr().BitLen()))
	}
	for _, peer := range f.Peers {
		taken = append(taken, peer.AllowedIPs...)
	}
	slices.SortFunc(taken, func(a, b netip.Prefix) int { return a.Addr().Compare(b.Addr()) })
	free := subnet.Addr().Next()
	for _, prefix := range taken {
		// A prefix as wide as the subnet is a route, and claims no address in it.
		if prefix.Bits() > subnet.Bits() && prefix.Contains(free) {
			free = lastAddr(prefix).Next()
		}
	}
	isBroadcast := free.Is4() && free == lastAddr(subnet)
	return free, subnet.Contains(free) && !isBroadcast
}

func lastAddr(prefix netip.Prefix) netip.Addr {
	bytes := prefix.Addr().AsSlice()
	for bit := prefix.Bits(); bit < 8*len(bytes); bit++ {
		bytes[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ := netip.AddrFromSlice(bytes)
	return last
}
