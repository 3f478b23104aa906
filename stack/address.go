package stack

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/basestack"
)

// A target is package net's form of an address, taken apart.
type target struct {
	// transport is "tcp" or "udp", and family is "4", "6" or empty for both.
	transport, family string
	host              string
	port              uint16
	// addr is valid if the host is an IP address.
	addr netip.Addr
}

func parseTarget(network, address string, transports ...string) (t target, err error) {
	t.transport = strings.TrimRight(network, "46")
	t.family = network[len(t.transport):]
	if !slices.Contains(transports, t.transport) || len(t.family) > 1 {
		return t, net.UnknownNetworkError(network)
	}
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return t, err
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return t, &net.AddrError{Addr: address, Err: "the port must be a number up to 65535"}
	}
	addr, _ := netip.ParseAddr(host) // Any other host is a name.
	t.host, t.port, t.addr = host, uint16(port), addr.Unmap()
	if t.family == "4" && t.addr.Is6() || t.family == "6" && t.addr.Is4() {
		return t, &net.AddrError{Addr: address, Err: fmt.Sprintf("not in the family of %s: use the network %q", network, t.transport)}
	}
	return t, nil
}

// parseLocal reads an address to listen on. An empty host gives the zero Addr.
func parseLocal(network, address, transport string) (netip.AddrPort, error) {
	t, err := parseTarget(network, address, transport)
	switch {
	case err != nil:
	case isLocalhost(t.host):
		t.addr = loopbackAddr(t.family == "6")
	case t.host != "" && !t.addr.IsValid():
		err = &net.AddrError{Addr: address, Err: "the stack listens on no names: give an IP address, or leave the host out"}
	}
	if err != nil {
		return netip.AddrPort{}, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	return netip.AddrPortFrom(t.addr, t.port), nil
}

// localAddr returns the address that a socket on network is bound to. A wildcard
// becomes IPv6's, which takes both families, unless only IPv4 will do.
func (s *Stack) localAddr(network string, addr netip.Addr) netip.Addr {
	switch {
	case !isWildcard(addr):
		return addr.Unmap()
	case strings.HasSuffix(network, "4") || !s.gvisor.CheckNetworkProtocol(header.IPv6ProtocolNumber):
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}

// destination returns gVisor's form of an address to send to, and its family.
func (s *Stack) destination(remote netip.AddrPort) (tcpip.FullAddress, tcpip.NetworkProtocolNumber, error) {
	addr := remote.Addr().Unmap()
	switch {
	case !addr.IsValid():
		return tcpip.FullAddress{}, 0, &net.AddrError{Err: "missing address"}
	case addr.IsUnspecified():
		// As in package net, so that a wildcard listener's address can be dialled.
		addr = loopbackAddr(addr.Is6())
	}
	full, err := s.fullAddress(netip.AddrPortFrom(addr, remote.Port()))
	return full, basestack.Protocol(addr), err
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

// zoned is the inverse of fullAddress, so that a reply to a link-local address finds its link.
func (s *Stack) zoned(full tcpip.FullAddress) netip.AddrPort {
	addr := addrPort(full.Addr, full.Port).Addr()
	if addr.IsLinkLocalUnicast() || addr.IsLinkLocalMulticast() {
		addr = addr.WithZone(s.gvisor.FindNICNameFromID(full.NIC))
	}
	return netip.AddrPortFrom(addr, full.Port)
}
