package basestack

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// NIC describes a network interface.
type NIC struct {
	// Name may be empty. Otherwise it is unique in the stack.
	Name     string
	Endpoint stack.LinkEndpoint
	// Addrs are the stack's addresses, each with its on-link prefix length.
	Addrs []netip.Prefix
	// Gateways are the next hops of the default routes, one a family at most.
	Gateways []netip.Addr
}

// AddNIC adds an interface with its addresses, on-link routes and default
// routes. A link that has no link addresses needs no next hop, so it gets a
// default route for each family of its addresses, gateway or not.
func AddNIC(s *stack.Stack, nic NIC) (tcpip.NICID, error) {
	if err := nic.validate(); err != nil {
		return 0, err
	}
	// A program that made NICs of its own has not told the counter.
	id := s.NextNICID()
	for s.HasNIC(id) {
		id = s.NextNICID()
	}
	switch err := s.CreateNICWithOptions(id, nic.Endpoint, stack.NICOptions{Name: nic.Name}); err.(type) {
	case nil:
	case *tcpip.ErrDuplicateNICID:
		return 0, fmt.Errorf("the stack has a link named %q already: choose another name", nic.Name)
	default:
		return 0, fmt.Errorf("gVisor refuses the link: %s", err)
	}
	for _, prefix := range nic.Addrs {
		if err := AddAddress(s, id, prefix); err != nil {
			_ = s.RemoveNIC(id) // It fails only if the NIC is gone already.
			return 0, err
		}
	}
	for _, all := range []tcpip.Subnet{header.IPv4EmptySubnet, header.IPv6EmptySubnet} {
		if gateway, ok := nic.nextHop(all == header.IPv4EmptySubnet); ok {
			s.AddRoute(tcpip.Route{Destination: all, Gateway: Address(gateway), NIC: id})
		}
	}
	return id, nil
}

// AddAddress gives an interface an address, and the route to its prefix.
func AddAddress(s *stack.Stack, id tcpip.NICID, prefix netip.Prefix) error {
	addr := tcpip.ProtocolAddress{
		Protocol:          Protocol(prefix.Addr()),
		AddressWithPrefix: tcpip.AddressWithPrefix{Address: Address(prefix.Addr()), PrefixLen: prefix.Bits()},
	}
	if err := s.AddProtocolAddress(id, addr, stack.AddressProperties{}); err != nil {
		return fmt.Errorf("gVisor refuses the address %v: %s", prefix, err)
	}
	s.AddRoute(tcpip.Route{Destination: addr.AddressWithPrefix.Subnet(), NIC: id})
	return nil
}

// nextHop reports whether a family has a default route, and its gateway if any.
func (n NIC) nextHop(v4 bool) (netip.Addr, bool) {
	if i := slices.IndexFunc(n.Gateways, func(g netip.Addr) bool { return g.Is4() == v4 }); i >= 0 {
		return n.Gateways[i], true
	}
	return netip.Addr{}, n.hasFamily(v4) && !n.can(stack.CapabilityResolutionRequired|stack.CapabilityLoopback)
}

func (n NIC) hasFamily(v4 bool) bool {
	return slices.ContainsFunc(n.Addrs, func(p netip.Prefix) bool { return p.Addr().Is4() == v4 })
}

func (n NIC) can(anyOf stack.LinkEndpointCapabilities) bool {
	return n.Endpoint.Capabilities()&anyOf != 0
}

func (n NIC) validate() error {
	if n.Endpoint == nil {
		return errors.New("the link has no endpoint: give it a gVisor LinkEndpoint")
	}
	own := make(map[netip.Addr]bool)
	for _, prefix := range n.Addrs {
		switch addr := prefix.Addr(); {
		case !prefix.IsValid() || !isHost(addr) || addr.IsLoopback() && !n.can(stack.CapabilityLoopback):
			return fmt.Errorf("%v cannot be a link's address: give a unicast one such as 10.77.0.1/24", prefix)
		case own[addr]:
			return fmt.Errorf("the address %v is given twice: give it once", addr)
		case addr.Is6() && n.Endpoint.MTU() < header.IPv6MinimumMTU:
			return fmt.Errorf("an MTU of %d is too small for the IPv6 address %v: raise it to %d", n.Endpoint.MTU(), addr, header.IPv6MinimumMTU)
		}
		own[prefix.Addr()] = true
	}
	for i, gateway := range n.Gateways {
		switch {
		case !isHost(gateway) || gateway.IsLoopback() || own[gateway]:
			return fmt.Errorf("%v cannot be a gateway: give the address of a router on the link", gateway)
		case !n.hasFamily(gateway.Is4()):
			return fmt.Errorf("the link has no address in the family of the gateway %v: add one, or drop the gateway", gateway)
		case slices.ContainsFunc(n.Gateways[:i], func(g netip.Addr) bool { return g.Is4() == gateway.Is4() }):
			return fmt.Errorf("%v is the second gateway of its family: give at most one for IPv4 and one for IPv6", gateway)
		}
	}
	return nil
}

func isHost(addr netip.Addr) bool {
	return !addr.Is4In6() && (addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast() || addr.IsLoopback())
}

// Address returns gVisor's form of addr. The zero Addr gives the empty address.
func Address(addr netip.Addr) tcpip.Address {
	return tcpip.AddrFromSlice(addr.AsSlice())
}

// Protocol returns the network protocol of addr.
func Protocol(addr netip.Addr) tcpip.NetworkProtocolNumber {
	if addr.Is4() {
		return header.IPv4ProtocolNumber
	}
	return header.IPv6ProtocolNumber
}
