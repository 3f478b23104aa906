package realtime

import (
	"net"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// deframe returns the IP packet of a frame that is to cross the path, whose
// rate thus counts the same bytes on any kind of port. Multicast and address
// resolution stay off the path: a host's neighbour is its router, which an
// outage further on does not take away.
func deframe(frame []byte) (packet []byte, crosses bool) {
	if len(frame) <= header.EthernetMinimumSize {
		return nil, false
	}
	ethernet, packet := header.Ethernet(frame), frame[header.EthernetMinimumSize:]
	if !header.IsValidUnicastEthernetAddress(ethernet.DestinationAddress()) {
		return nil, false
	}
	kind := ethernet.Type()
	return packet, kind == header.IPv4ProtocolNumber || kind == header.IPv6ProtocolNumber && !discoversNeighbor(packet)
}

func discoversNeighbor(ip header.IPv6) bool {
	if len(ip) <= header.IPv6MinimumSize || ip.TransportProtocol() != header.ICMPv6ProtocolNumber {
		return false
	}
	kind := header.ICMPv6(ip[header.IPv6MinimumSize:]).Type()
	return kind == header.ICMPv6NeighborSolicit || kind == header.ICMPv6NeighborAdvert
}

func enframe(packet []byte, from, to net.HardwareAddr) []byte {
	fields := header.EthernetFields{SrcAddr: tcpip.LinkAddress(from), DstAddr: tcpip.LinkAddress(to), Type: header.IPv4ProtocolNumber}
	if header.IPVersion(packet) == header.IPv6Version {
		fields.Type = header.IPv6ProtocolNumber
	}
	frame := make([]byte, header.EthernetMinimumSize, header.EthernetMinimumSize+len(packet))
	header.Ethernet(frame).Encode(&fields)
	return append(frame, packet...)
}
