package link

import (
	"bytes"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// maxJoined is the most segments that become one packet.
const maxJoined = 64

// joiner makes one packet of consecutive segments of a connection, as receive offload does,
// so that TCP handles them once. It leaves the checksums wrong, so the link must vouch for them.
type joiner struct {
	first segment
	parts [maxJoined][]byte
	count int
	size  int
	// next is the sequence number after the last part.
	next uint32
	push bool
}

// segment is an IP packet. tcp is nil unless it is a data segment with no IP options, and no flag but ACK and PSH.
type segment struct {
	ip  []byte
	tcp header.TCP
}

func parseSegment(packet []byte) segment {
	var size int
	switch ipv4, ipv6 := header.IPv4(packet), header.IPv6(packet); {
	case ipv4.IsValid(len(packet)) && int(ipv4.TotalLength()) == len(packet) && ipv4.HeaderLength() == header.IPv4MinimumSize &&
		ipv4.TransportProtocol() == header.TCPProtocolNumber && !ipv4.More() && ipv4.FragmentOffset() == 0:
		size = header.IPv4MinimumSize
	case ipv6.IsValid(len(packet)) && header.IPv6MinimumSize+int(ipv6.PayloadLength()) == len(packet) &&
		ipv6.TransportProtocol() == header.TCPProtocolNumber:
		size = header.IPv6MinimumSize
	default:
		return segment{}
	}
	tcp := header.TCP(packet[size:])
	if len(tcp) < header.TCPMinimumSize || tcp.DataOffset() < header.TCPMinimumSize || int(tcp.DataOffset()) >= len(tcp) ||
		tcp.Flags()&^header.TCPFlagPsh != header.TCPFlagAck {
		return segment{}
	}
	return segment{packet[:size], tcp}
}

// sameAs reports whether two segments differ only in their data, and in the fields that follow from it.
func (s segment) sameAs(other segment) bool {
	same := func(a, b []byte, from, to int) bool { return bytes.Equal(a[from:to], b[from:to]) }
	switch {
	case len(s.ip) != len(other.ip) || s.tcp.DataOffset() != other.tcp.DataOffset():
		return false
	case len(s.ip) == header.IPv4MinimumSize: // all but the length, the ID and the checksum (RFC 791, 3.1)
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

// start begins a packet, which must stay as it is until flush.
func (j *joiner) start(packet []byte) {
	j.first, j.parts[0], j.count, j.size, j.push = parseSegment(packet), packet, 1, len(packet), false
	if tcp := j.first.tcp; tcp != nil {
		j.next = tcp.SequenceNumber() + uint32(len(tcp.Payload()))
	}
}

// add appends a packet's data, and reports whether it could.
func (j *joiner) add(packet []byte) bool {
	if j.count == 0 || j.count == maxJoined || j.first.tcp == nil {
		return false
	}
	s := parseSegment(packet)
	if s.tcp == nil || s.tcp.SequenceNumber() != j.next || j.size+len(s.tcp.Payload()) > maxMTU || !s.sameAs(j.first) {
		return false
	}
	data := s.tcp.Payload()
	j.parts[j.count], j.count, j.size, j.next = data, j.count+1, j.size+len(data), j.next+uint32(len(data))
	j.push = j.push || s.tcp.Flags().Contains(header.TCPFlagPsh)
	return true
}

// flush delivers the packet, if there is one and it is IP.
func (j *joiner) flush(deliver func(tcpip.NetworkProtocolNumber, buffer.Buffer)) {
	parts := j.parts[:j.count]
	if j.count = 0; len(parts) == 0 {
		return
	}
	protocol, ok := ipProtocol(parts[0])
	if !ok {
		return
	}
	if len(parts) > 1 && protocol == header.IPv4ProtocolNumber {
		header.IPv4(j.first.ip).SetTotalLength(uint16(j.size))
	} else if len(parts) > 1 {
		header.IPv6(j.first.ip).SetPayloadLength(uint16(j.size - header.IPv6MinimumSize))
	}
	if j.push {
		j.first.tcp.SetFlags(uint8(j.first.tcp.Flags() | header.TCPFlagPsh))
	}
	view := buffer.NewView(j.size)
	for _, part := range parts {
		_, _ = view.Write(part) // It never fails.
	}
	deliver(protocol, buffer.MakeWithView(view))
}
