package share

import (
	"encoding/binary"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

type direction bool

const (
	incoming direction = true
	outgoing direction = false
)

type kind int

const (
	_ kind = iota // any other packet
	// opening may be the first that a listener gets: a SYN, or a UDP datagram.
	opening
	// refusal may be the answer to an opening: a reset with an ACK, or an ICMP error.
	refusal
	// reset has no ACK, so it answers a segment of a connection that the stack does not have (RFC 9293, 3.10.7.1).
	reset
	laterFragment
)

// summary is what decides whose a packet is.
type summary struct {
	kind kind
	// port is the local port, or zero if the packet shows none.
	port uint16
	// datagram is zero unless the packet is a fragment.
	datagram datagramID
}

// datagramID is what the fragments of one datagram have in common (RFC 791, 3.2; RFC 8200, 4.5).
type datagramID struct {
	source         tcpip.Address
	identification uint32
	// protocol is zero for IPv6.
	protocol uint8
}

// quotedSize is how much of a transport header an ICMP error is sure to quote (RFC 792). It is also the size of ICMP's own header.
const quotedSize = 8

// parse takes any bytes. An ICMP error has the port of the packet that it quotes.
func parse(packet []byte, d direction) summary {
	s, protocol, transport := parseIP(packet)
	s.port = localPort(protocol, transport, d)
	switch {
	case len(transport) < quotedSize:
	case protocol == header.UDPProtocolNumber:
		s.kind = opening
	case protocol == header.TCPProtocolNumber && len(transport) >= header.TCPMinimumSize:
		switch header.TCP(transport).Flags() & (header.TCPFlagSyn | header.TCPFlagRst | header.TCPFlagAck) {
		case header.TCPFlagSyn:
			s.kind = opening
		case header.TCPFlagRst | header.TCPFlagAck:
			s.kind = refusal
		case header.TCPFlagRst:
			s.kind = reset
		}
	case isICMPError(protocol, transport[0]):
		_, protocol, transport = parseIP(transport[quotedSize:])
		s.kind, s.port = refusal, localPort(protocol, transport, !d)
	}
	return s
}

// parseIP ignores the length fields, as a quoted packet is cut short. A later fragment has no transport header.
func parseIP(packet []byte) (s summary, protocol tcpip.TransportProtocolNumber, transport []byte) {
	switch version := header.IPVersion(packet); {
	case version == header.IPv6Version && len(packet) >= header.IPv6MinimumSize:
		return parseIPv6(packet)
	case version != header.IPv4Version || len(packet) < header.IPv4MinimumSize:
		return s, 0, nil
	}
	ip := header.IPv4(packet)
	if ip.More() || ip.FragmentOffset() != 0 {
		s.datagram = datagramID{ip.SourceAddress(), uint32(ip.ID()), ip.Protocol()}
	}
	if ip.FragmentOffset() != 0 {
		s.kind = laterFragment
		return s, 0, nil
	}
	return s, ip.TransportProtocol(), packet[min(int(ip.HeaderLength()), len(packet)):]
}

// parseIPv6 skips the extension headers, whose lengths count 8 bytes (RFC 8200, 4).
func parseIPv6(ip header.IPv6) (s summary, protocol tcpip.TransportProtocolNumber, transport []byte) {
	const unit = 8
	next, rest := ip.NextHeader(), []byte(ip[header.IPv6MinimumSize:])
	for len(rest) >= unit {
		size := unit
		switch header.IPv6ExtensionHeaderIdentifier(next) {
		case header.IPv6HopByHopOptionsExtHdrIdentifier, header.IPv6RoutingExtHdrIdentifier, header.IPv6DestinationOptionsExtHdrIdentifier:
			size += unit * int(rest[1])
		case header.IPv6FragmentExtHdrIdentifier:
			fragment := header.IPv6Fragment(rest)
			s.datagram = datagramID{source: ip.SourceAddress(), identification: fragment.ID()}
			if fragment.FragmentOffset() != 0 {
				s.kind = laterFragment
				return s, 0, nil
			}
		default:
			return s, tcpip.TransportProtocolNumber(next), rest
		}
		next, rest = rest[0], rest[min(size, len(rest)):]
	}
	return s, 0, nil
}

// localPort takes the identifier of this end's echo requests for a port, as a NAT does (RFC 5508, 3.1).
func localPort(protocol tcpip.TransportProtocolNumber, transport []byte, d direction) uint16 {
	if len(transport) < quotedSize {
		return 0
	}
	const source, destination, identifier = 0, 2, 4
	at, echo4, echo6 := source, header.ICMPv4Echo, header.ICMPv6EchoRequest
	if d == incoming {
		at, echo4, echo6 = destination, header.ICMPv4EchoReply, header.ICMPv6EchoReply
	}
	switch {
	case protocol == header.TCPProtocolNumber, protocol == header.UDPProtocolNumber:
		return binary.BigEndian.Uint16(transport[at:])
	case protocol == header.ICMPv4ProtocolNumber && header.ICMPv4Type(transport[0]) == echo4,
		protocol == header.ICMPv6ProtocolNumber && header.ICMPv6Type(transport[0]) == echo6:
		return binary.BigEndian.Uint16(transport[identifier:])
	}
	return 0
}

func isICMPError(protocol tcpip.TransportProtocolNumber, icmpType uint8) bool {
	if protocol == header.ICMPv6ProtocolNumber {
		return header.ICMPv6Type(icmpType).IsErrorType()
	}
	v4 := header.ICMPv4Type(icmpType)
	return protocol == header.ICMPv4ProtocolNumber && (v4 == header.ICMPv4DstUnreachable || v4 == header.ICMPv4TimeExceeded || v4 == header.ICMPv4ParamProblem)
}
