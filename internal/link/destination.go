package link

import (
	"net/netip"
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// forStack reports whether a frame that has arrived is addressed to the stack,
// and not to the kernel that shares its interface.
func (l *Link) forStack(frame []byte) bool {
	protocol, ok := frameProtocol(frame, l.endpoint.LinkAddress())
	if !ok {
		return false
	}
	to := target(protocol, frame[header.EthernetMinimumSize:])
	return slices.ContainsFunc(l.addrs, func(own netip.Prefix) bool { return own.Addr() == to })
}

// target returns a packet's destination, or the address that ARP or a neighbor
// solicitation asks for. It is invalid if there is none.
func target(protocol tcpip.NetworkProtocolNumber, packet []byte) netip.Addr {
	var to []byte
	switch {
	case protocol == header.ARPProtocolNumber && header.ARP(packet).IsValid():
		to = header.ARP(packet).ProtocolAddressTarget()
	case protocol == header.IPv4ProtocolNumber && len(packet) >= header.IPv4MinimumSize:
		to = header.IPv4(packet).DestinationAddressSlice()
	case protocol == header.IPv6ProtocolNumber && len(packet) >= header.IPv6MinimumSize:
		ip, icmp := header.IPv6(packet), header.ICMPv6(packet[header.IPv6MinimumSize:])
		to = ip.DestinationAddressSlice()
		if ip.TransportProtocol() == header.ICMPv6ProtocolNumber && len(icmp) >= header.ICMPv6NeighborSolicitMinimumSize &&
			icmp.Type() == header.ICMPv6NeighborSolicit {
			asked := header.NDPNeighborSolicit(icmp.MessageBody()).TargetAddress()
			to = asked.AsSlice()
		}
	}
	addr, _ := netip.AddrFromSlice(to)
	return addr
}
