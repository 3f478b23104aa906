package stack

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"

	"gvisor.dev/gvisor/pkg/tcpip"

	"github.com/uto-stack/uto-stack/internal/basestack"
)

// parseAddress reads package net's form of an address. An empty host gives
// the zero Addr, and "localhost" the loopback address of the network's family.
func parseAddress(network, address string) (netip.AddrPort, error) {
	if network != "tcp" && network != "tcp4" && network != "tcp6" {
		return netip.AddrPort{}, net.UnknownNetworkError(network)
	}
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return netip.AddrPort{}, &net.AddrError{Addr: address, Err: "the port must be a number up to 65535"}
	}
	var addr netip.Addr
	switch host {
	case "":
	case "localhost":
		addr = loopbackAddr(network == "tcp6")
	default:
		if addr, err = netip.ParseAddr(host); err != nil {
			return netip.AddrPort{}, &net.AddrError{Addr: address, Err: "the stack resolves no names: give an IP address"}
		}
		addr = addr.Unmap()
	}
	if network == "tcp4" && addr.Is6() || network == "tcp6" && addr.Is4() {
		return netip.AddrPort{}, &net.AddrError{Addr: address, Err: "not in the family of " + network + `: use the network "tcp"`}
	}
	return netip.AddrPortFrom(addr, uint16(port)), nil
}

func isWildcard(addr netip.Addr) bool {
	return !addr.IsValid() || addr.Unmap().IsUnspecified()
}

func loopbackAddr(v6 bool) netip.Addr {
	if v6 {
		return netip.IPv6Loopback()
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}

// fullAddress returns gVisor's form of an address, whose zone names a link.
func (s *Stack) fullAddress(address netip.AddrPort) (tcpip.FullAddress, error) {
	full := tcpip.FullAddress{Port: address.Port()}
	if !isWildcard(address.Addr()) {
		full.Addr = basestack.Address(address.Addr().Unmap())
	}
	zone := address.Addr().Zone()
	if zone == "" {
		return full, nil
	}
	for id, nic := range s.gvisor.NICInfo() {
		if nic.Name == zone {
			full.NIC = id
			return full, nil
		}
	}
	return full, fmt.Errorf("the stack has no link named %q: give the name of an attached one as the zone", zone)
}

func addrPort(address tcpip.Address, port uint16) netip.AddrPort {
	addr, _ := netip.AddrFromSlice(address.AsSlice())
	return netip.AddrPortFrom(addr.Unmap(), port)
}
