// Package toobig makes the ICMP message of a router whose next link cannot carry
// a packet (RFC 1191, RFC 8201).
package toobig

import (
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

const (
	routerHops = 64
	// quoted bytes hold the IP and TCP headers.
	quoted = 128
)

// Message returns the answer to an IP packet, or nil if it is none. The router
// has no address of its own, and uses that of the packet's destination.
func Message(packet []byte, mtu int) []byte {
	quote := packet[:min(len(packet), quoted)]
	switch version := header.IPVersion(packet); {
	case version == header.IPv4Version && len(packet) >= header.IPv4MinimumSize:
		ip := header.IPv4(packet)
		return tooBig4(ip.DestinationAddress(), ip.SourceAddress(), mtu, quote)
	case version == header.IPv6Version && len(packet) >= header.IPv6MinimumSize:
		ip := header.IPv6(packet)
		return tooBig6(ip.DestinationAddress(), ip.SourceAddress(), mtu, quote)
	}
	return nil
}

func tooBig4(src, dst tcpip.Address, mtu int, quote []byte) []byte {
	ip := header.IPv4(append(make([]byte, header.IPv4MinimumSize+header.ICMPv4MinimumSize), quote...))
	ip.Encode(&header.IPv4Fields{
		TotalLength: uint16(len(ip)), Protocol: uint8(header.ICMPv4ProtocolNumber), TTL: routerHops, SrcAddr: src, DstAddr: dst,
	})
	ip.SetChecksum(^ip.CalculateChecksum())
	icmp := header.ICMPv4(ip.Payload())
	icmp.SetType(header.ICMPv4DstUnreachable)
	icmp.SetCode(header.ICMPv4FragmentationNeeded)
	icmp.SetMTU(uint16(mtu))
	icmp.SetChecksum(header.ICMPv4Checksum(icmp, 0))
	return ip
}

func tooBig6(src, dst tcpip.Address, mtu int, quote []byte) []byte {
	ip := header.IPv6(append(make([]byte, header.IPv6MinimumSize+header.ICMPv6PacketTooBigMinimumSize), quote...))
	ip.Encode(&header.IPv6Fields{
		PayloadLength: uint16(len(ip) - header.IPv6MinimumSize), TransportProtocol: header.ICMPv6ProtocolNumber,
		HopLimit: routerHops, SrcAddr: src, DstAddr: dst,
	})
	icmp := header.ICMPv6(ip.Payload())
	icmp.SetType(header.ICMPv6PacketTooBig)
	icmp.SetMTU(uint32(mtu))
	icmp.SetChecksum(header.ICMPv6Checksum(header.ICMPv6ChecksumParams{Header: icmp, Src: src, Dst: dst}))
	return ip
}
