package emulator

import (
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/hash/jenkins"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// ecnField is the low bits of the traffic class. It is zero in a packet that is
// not ECN-capable, and all ones in one that is marked CE (RFC 3168, 5).
const ecnField = 0b11

// findIP returns the IP packet in a frame, or nil if it holds something else, such as ARP.
func (l *Link) findIP(frame []byte) header.Network {
	packet := frame[min(l.Framing, len(frame)):]
	switch {
	case header.IPv4(packet).IsValid(len(packet)):
		return header.IPv4(packet)
	case header.IPv6(packet).IsValid(len(packet)):
		return header.IPv6(packet)
	}
	return nil
}

// mark sets CE in a packet, and reports false if the packet is not ECN-capable.
func mark(ip header.Network) bool {
	if ip == nil {
		return false
	}
	class, label := ip.TOS()
	if class&ecnField == 0 {
		return false
	}
	ip.SetTOS(class|ecnField, label)
	if v4, ok := ip.(header.IPv4); ok {
		v4.SetChecksum(0)
		v4.SetChecksum(^v4.CalculateChecksum())
	}
	return true
}

// flowHash covers the protocol, the addresses and the ports (RFC 8290, 4.1.1).
func flowHash(ip header.Network) uint32 {
	if ip == nil {
		return 0
	}
	var hash jenkins.Sum32
	from, to, protocol := ip.SourceAddress(), ip.DestinationAddress(), ip.TransportProtocol()
	for _, part := range [][]byte{from.AsSlice(), to.AsSlice(), {byte(protocol)}, ports(ip, protocol)} { //nolint:gosec // The field is one byte.
		_, _ = hash.Write(part) // A hash never fails.
	}
	return hash.Sum32()
}

// ports returns none for a fragment, so that a datagram's fragments share a queue.
func ports(ip header.Network, protocol tcpip.TransportProtocolNumber) []byte {
	const size = 4
	v4, isV4 := ip.(header.IPv4)
	fragment := isV4 && (v4.More() || v4.FragmentOffset() != 0)
	if fragment || protocol != header.TCPProtocolNumber && protocol != header.UDPProtocolNumber || len(ip.Payload()) < size {
		return nil
	}
	return ip.Payload()[:size]
}
