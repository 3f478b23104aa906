package offload

import (
	"bytes"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// segment is a TCP segment with its IP header.
type segment struct {
	ip  []byte
	tcp header.TCP
}

// parseSegment returns a nil tcp unless the packet is one whole segment, with no IPv6 extension header.
func parseSegment(packet []byte) segment {
	var size int
	switch ipv4, ipv6 := header.IPv4(packet), header.IPv6(packet); {
	case ipv4.IsValid(len(packet)) && int(ipv4.TotalLength()) == len(packet) &&
		ipv4.TransportProtocol() == header.TCPProtocolNumber && !ipv4.More() && ipv4.FragmentOffset() == 0:
		size = int(ipv4.HeaderLength())
	case ipv6.IsValid(len(packet)) && header.IPv6MinimumSize+int(ipv6.PayloadLength()) == len(packet) &&
		ipv6.TransportProtocol() == header.TCPProtocolNumber:
		size = header.IPv6MinimumSize
	default:
		return segment{}
	}
	tcp := header.TCP(packet[size:])
	if len(tcp) < header.TCPMinimumSize || tcp.DataOffset() < header.TCPMinimumSize || int(tcp.DataOffset()) > len(tcp) {
		return segment{}
	}
	return segment{packet[:size], tcp}
}

func (s segment) isIPv4() bool { return header.IPVersion(s.ip) == header.IPv4Version }

// canJoin reports whether s has data, no IP option, and no flag but ACK and PSH.
func (s segment) canJoin() bool {
	return s.tcp != nil && len(s.tcp.Payload()) > 0 && s.tcp.Flags()&^header.TCPFlagPsh == header.TCPFlagAck &&
		(!s.isIPv4() || len(s.ip) == header.IPv4MinimumSize)
}

// sameAs reports whether two segments differ only in their data, and in the fields that follow from it.
func (s segment) sameAs(other segment) bool {
	same := func(a, b []byte, from, to int) bool { return bytes.Equal(a[from:to], b[from:to]) }
	switch {
	case len(s.ip) != len(other.ip) || s.tcp.DataOffset() != other.tcp.DataOffset():
		return false
	case s.isIPv4(): // all but the length, the ID and the checksum (RFC 791, 3.1)
		if !same(s.ip, other.ip, 0, 2) || !same(s.ip, other.ip, 6, 10) || !same(s.ip, other.ip, 12, len(s.ip)) {
			return false
		}
	case !same(s.ip, other.ip, 0, 4) || !same(s.ip, other.ip, 6, len(s.ip)): // all but the length (RFC 8200, 3)
		return false
	}
	return s.tcp.SourcePort() == other.tcp.SourcePort() && s.tcp.DestinationPort() == other.tcp.DestinationPort() &&
		s.tcp.AckNumber() == other.tcp.AckNumber() && s.tcp.WindowSize() == other.tcp.WindowSize() &&
		bytes.Equal(s.tcp.Options(), other.tcp.Options())
}
