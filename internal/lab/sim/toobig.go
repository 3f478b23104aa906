package sim

import (
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Narrow puts a router on the path that refuses one side's segments beyond an
// MTU, and says so by ICMP (RFC 1191, RFC 8201). It needs bare IP links.
func (n *Net) Narrow(from Side, mtu int) {
	const quoted = 128
	link := n.Link(from)
	next := link.Filter
	link.Filter = func(packet []byte) []byte {
		if len(packet) <= mtu {
			return next(packet)
		}
		tooBig := tooBig4
		if n.config.IPv6 {
			tooBig = tooBig6
		}
		reply := tooBig(n.address(from.Other()), n.address(from), mtu, packet[:min(len(packet), quoted)])
		n.After(link.Params().Delay, func() { n.Link(from.Other()).Deliver(reply) })
		return nil
	}
}

const routerHops = 64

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
