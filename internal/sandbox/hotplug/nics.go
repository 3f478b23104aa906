//go:build runsc

package hotplug

import (
	"fmt"
	"net/netip"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/fdbased"
	"gvisor.dev/gvisor/pkg/tcpip/link/qdisc/fifo"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/urpc"
)

const (
	// queueLength is what runsc gives the first interfaces, in packets.
	queueLength = 1000
	gsoMaxSize  = 1 << 16
)

// socketEndpoint is the patched endpoint of package fdbased.
type socketEndpoint interface {
	stack.GSOEndpoint
	ReplaceSocket(fd int) error
}

// nic returns 0 if there is none of that name. The service goes by names, as
// a later gVisor makes its first NICs after [Start].
func (s *Service) nic(name string) tcpip.NICID {
	for id, info := range s.stack.NICInfo() {
		if info.Name == name {
			return id
		}
	}
	return 0
}

// endpoint returns nil unless the NIC is on a socket.
func (s *Service) endpoint(name string) socketEndpoint {
	if name == "" {
		return nil
	}
	link := s.stack.GetLinkEndpointByName(name)
	for {
		wrapper, ok := link.(interface{ Child() stack.LinkEndpoint })
		if !ok {
			endpoint, _ := link.(socketEndpoint)
			return endpoint
		}
		link = wrapper.Child()
	}
}

func (s *Service) unplug(name string) {
	nic := s.nic(name)
	s.stack.RemoveRoutes(func(route tcpip.Route) bool { return route.NIC == nic })
	if s.endpoint(name) != nil {
		s.unplugged = append(s.unplugged, name)
	}
}

// nicFor chooses an unplugged NIC for an interface, at best the one that was on its subnet.
// It returns "" if there is none.
func (s *Service) nicFor(found Interface) string {
	for _, name := range s.unplugged {
		nic := s.nic(name)
		if slices.ContainsFunc(found.Addrs, func(p netip.Prefix) bool { return s.reaches(nic, p.Addr()) }) {
			return name
		}
	}
	if len(s.unplugged) == 0 {
		return ""
	}
	return s.unplugged[0]
}

func (s *Service) needsVirtioHeader(found Interface) bool {
	if endpoint := s.endpoint(s.nicFor(found)); endpoint != nil {
		return endpoint.SupportedGSO() == stack.HostGSOSupported
	}
	return s.hostGSO
}

// plug puts a NIC on an interface's socket.
func (s *Service) plug(found Interface, payload *urpc.FilePayload) (tcpip.NICID, error) {
	socket, err := payload.ReleaseFD(0)
	if err != nil {
		return 0, err
	}
	defer socket.Close()
	name := s.nicFor(found)
	if endpoint := s.endpoint(name); endpoint != nil {
		err = s.reuseNIC(s.nic(name), endpoint, found, socket.FD())
	} else {
		name = found.Name
		for n := 0; s.nic(name) != 0; n++ {
			name = fmt.Sprint("eth", n)
		}
		err = s.addNIC(name, found, socket.Release())
	}
	if err != nil {
		return 0, fmt.Errorf("taking %s: %w", found.Name, err)
	}
	s.plugged[found.Index] = name
	s.unplugged = slices.DeleteFunc(s.unplugged, func(other string) bool { return other == name })
	return s.nic(name), nil
}

func (s *Service) reuseNIC(nic tcpip.NICID, endpoint socketEndpoint, found Interface, socket int) error {
	if err := unix.SetNonblock(socket, true); err != nil {
		return err
	}
	if err := s.stack.SetNICAddress(nic, tcpip.LinkAddress(found.MAC)); err != nil {
		return fmt.Errorf("setting the MAC address: %s", err)
	}
	if err := s.stack.SetNICMTU(nic, uint32(found.MTU)); err != nil {
		return fmt.Errorf("setting the MTU: %s", err)
	}
	for _, old := range s.addresses(nic) {
		if !slices.Contains(found.Addrs, old) {
			_ = s.stack.RemoveAddress(nic, addressOf(old.Addr())) // It fails only if gone already.
		}
	}
	return endpoint.ReplaceSocket(socket)
}

func (s *Service) addNIC(name string, found Interface, socket int) error {
	options := fdbased.Options{
		FDs: []int{socket}, MTU: uint32(found.MTU), EthernetHeader: true, Address: tcpip.LinkAddress(found.MAC),
		PacketDispatchMode: fdbased.RecvMMsg, ProcessorsPerChannel: 1, Prepared: true,
		// A veth passes on packets whose checksums were never filled in.
		RXChecksumOffload: true,
	}
	if s.hostGSO {
		options.GSOMaxSize = gsoMaxSize
	}
	endpoint, err := fdbased.New(&options)
	if err != nil {
		return err
	}
	queue := fifo.New(endpoint, runtime.GOMAXPROCS(0), queueLength)
	nic := stack.NICOptions{Name: name, QDisc: queue, DeliverLinkPackets: true}
	if err := s.stack.CreateNICWithOptions(s.stack.NextNICID(), endpoint, nic); err != nil {
		return fmt.Errorf("adding a NIC: %s", err)
	}
	return nil
}

// addAddresses gives an interface's NIC the addresses that it lacks.
func (s *Service) addAddresses(found Interface) error {
	nic := s.nic(s.plugged[found.Index])
	for _, prefix := range found.Addrs {
		if nic == 0 || s.owns(nic, prefix.Addr()) {
			continue
		}
		address := tcpip.ProtocolAddress{Protocol: header.IPv6ProtocolNumber, AddressWithPrefix: withPrefix(prefix)}
		if prefix.Addr().Is4() {
			address.Protocol = header.IPv4ProtocolNumber
		}
		if err := s.stack.AddProtocolAddress(nic, address, stack.AddressProperties{}); err != nil {
			return fmt.Errorf("adding the address %v: %s", prefix, err)
		}
	}
	return nil
}

// addRoutes puts the kernel's routes before the stack's own. Those stay, as the kernel
// has lost the routes of the interfaces that gVisor took.
func (s *Service) addRoutes(routes []Route) {
	var table []tcpip.Route
	for _, route := range routes {
		nic := s.nicOf(route)
		if nic != 0 && (!isLinkLocal(route.Destination) || slices.ContainsFunc(s.addresses(nic), isLinkLocal)) {
			table = append(table, tcpip.Route{Destination: withPrefix(route.Destination).Subnet(), Gateway: addressOf(route.Gateway), NIC: nic})
		}
	}
	if len(table) == 0 {
		return
	}
	own := slices.DeleteFunc(s.stack.GetRouteTable(), func(old tcpip.Route) bool {
		return slices.ContainsFunc(table, func(r tcpip.Route) bool { return r.NIC == old.NIC && r.Destination == old.Destination })
	})
	s.stack.SetRouteTable(append(table, own...))
}

// nicOf returns 0 for a route that no NIC can take. The kernel finds a gateway on its
// loopback, once package dockerdns has made every address local.
func (s *Service) nicOf(route Route) tcpip.NICID {
	if name := s.plugged[route.Index]; name != "" {
		return s.nic(name)
	}
	for _, name := range s.plugged {
		if nic := s.nic(name); s.reaches(nic, route.Gateway) {
			return nic
		}
	}
	return 0
}

func (s *Service) addresses(nic tcpip.NICID) (prefixes []netip.Prefix) {
	for _, own := range s.stack.AllAddresses()[nic] {
		addr, _ := netip.AddrFromSlice(own.AddressWithPrefix.Address.AsSlice())
		if own.AddressWithPrefix.Address != header.IPv4Broadcast {
			prefixes = append(prefixes, netip.PrefixFrom(addr, own.AddressWithPrefix.PrefixLen))
		}
	}
	return prefixes
}

func (s *Service) owns(nic tcpip.NICID, addr netip.Addr) bool {
	return slices.ContainsFunc(s.addresses(nic), func(own netip.Prefix) bool { return own.Addr() == addr })
}

// reaches reports whether addr is on one of a NIC's subnets, other than the link-local one that all have.
func (s *Service) reaches(nic tcpip.NICID, addr netip.Addr) bool {
	return slices.ContainsFunc(s.addresses(nic), func(own netip.Prefix) bool { return !isLinkLocal(own) && own.Contains(addr) })
}

func addressOf(addr netip.Addr) tcpip.Address {
	if !addr.IsValid() {
		return tcpip.Address{}
	}
	return tcpip.AddrFromSlice(addr.AsSlice())
}

func withPrefix(p netip.Prefix) tcpip.AddressWithPrefix {
	return tcpip.AddressWithPrefix{Address: addressOf(p.Addr()), PrefixLen: p.Bits()}
}
