package wirescript

import (
	"encoding/binary"
	"fmt"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// segment has the sequence numbers that are on the wire.
type segment struct {
	sim.Segment
	data        []byte
	urgent      uint16
	badChecksum bool
	// ecn and dscp are the two parts of the IP header's TOS or traffic class.
	ecn, dscp uint8
}

// codepoints names the values of the ECN field, in their order (RFC 3168, 5).
var codepoints = []string{none, "ect1", "ect0", "ce"}

// wire turns segments into IP packets, and back.
type wire struct {
	ipv6       bool
	host, peer tcpip.Address
}

func newWire(ipv6 bool) wire {
	host, peer := addresses(ipv6)
	return wire{ipv6, tcpip.AddrFromSlice(host.AsSlice()), tcpip.AddrFromSlice(peer.AsSlice())}
}

func (w wire) ip(src, dst tcpip.Address, protocol tcpip.TransportProtocolNumber, tos uint8, payload []byte) []byte {
	const hops = 64
	if w.ipv6 {
		ip := header.IPv6(append(make([]byte, header.IPv6MinimumSize), payload...))
		ip.Encode(&header.IPv6Fields{PayloadLength: uint16(len(payload)), TransportProtocol: protocol, HopLimit: hops, TrafficClass: tos, SrcAddr: src, DstAddr: dst})
		return ip
	}
	ip := header.IPv4(append(make([]byte, header.IPv4MinimumSize), payload...))
	ip.Encode(&header.IPv4Fields{TotalLength: uint16(len(ip)), Protocol: uint8(protocol), TTL: hops, TOS: tos, SrcAddr: src, DstAddr: dst})
	ip.SetChecksum(^ip.CalculateChecksum())
	return ip
}

func (w wire) encode(src, dst tcpip.Address, s segment) []byte {
	options := encodeOptions(s.Segment)
	tcp := header.TCP(append(append(make([]byte, header.TCPMinimumSize), options...), s.data...))
	tcp.Encode(&header.TCPFields{
		SrcPort: s.SrcPort, DstPort: s.DstPort, SeqNum: s.Seq, AckNum: s.Ack, Flags: s.Flags,
		DataOffset: uint8(header.TCPMinimumSize + len(options)), WindowSize: s.Window, UrgentPointer: s.urgent,
	})
	sum := ^checksum.Checksum(tcp, header.PseudoHeaderChecksum(header.TCPProtocolNumber, src, dst, uint16(len(tcp))))
	if s.badChecksum {
		sum ^= 0x0f0f
	}
	tcp.SetChecksum(sum)
	return w.ip(src, dst, header.TCPProtocolNumber, s.dscp<<2|s.ecn, tcp)
}

func encodeOptions(s sim.Segment) []byte {
	b, n := make([]byte, header.TCPOptionsMaximumSize), 0
	if s.MSS != 0 {
		n += header.EncodeMSSOption(uint32(s.MSS), b[n:])
	}
	if s.WindowScale != nil {
		n += header.EncodeWSOption(int(*s.WindowScale), b[n:])
	}
	if s.SACKPermitted {
		n += header.EncodeSACKPermittedOption(b[n:])
	}
	if ts := s.Timestamps; ts != nil {
		n += header.EncodeTSOption(ts.Value, ts.Echo, b[n:])
	}
	if len(s.SACK) > 0 {
		option := []byte{header.TCPOptionSACK, byte(2 + 8*len(s.SACK))}
		for _, block := range s.SACK {
			option = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(option, block.Start), block.End)
		}
		n += copy(b[n:], option)
	}
	n += copy(b[n:], s.Unknown)
	return b[:(n+3)&^3]
}

// decode returns false for anything but a TCP segment.
func decode(packet []byte) (segment, bool) {
	var ip header.Network = header.IPv4(packet)
	if header.IPVersion(packet) == header.IPv6Version {
		ip = header.IPv6(packet)
	}
	if ip.TransportProtocol() != header.TCPProtocolNumber {
		return segment{}, false
	}
	tcp := header.TCP(ip.Payload())
	s := segment{data: tcp.Payload(), Segment: sim.Segment{
		From: sim.Server, SrcPort: tcp.SourcePort(), DstPort: tcp.DestinationPort(), Flags: tcp.Flags(),
		Seq: tcp.SequenceNumber(), Ack: tcp.AckNumber(), Len: len(tcp.Payload()), Window: tcp.WindowSize(),
	}}
	tos, _ := ip.TOS()
	s.ecn, s.dscp = tos&0b11, tos>>2
	options := tcp.ParsedOptions()
	if options.TS {
		s.Timestamps = &sim.Timestamps{Value: options.TSVal, Echo: options.TSEcr}
	}
	for _, block := range options.SACKBlocks {
		s.SACK = append(s.SACK, sim.Block{Start: uint32(block.Start), End: uint32(block.End)})
	}
	if s.Flags.Contains(sim.SYN) {
		syn := header.ParseSynOptions(tcp.Options(), s.Flags.Contains(sim.ACK))
		s.MSS, s.SACKPermitted = syn.MSS, syn.SACKPermitted
		if syn.WS >= 0 {
			s.WindowScale = new(uint8(syn.WS))
		}
	}
	return s, true
}

// icmpErrors holds each error's type and code, in ICMP (RFC 792, RFC 1812) and
// in ICMPv6 (RFC 4443).
var icmpErrors = map[string]struct{ v4, v6 [2]byte }{
	"net-unreachable":      {[2]byte{3, 0}, [2]byte{1, 0}},
	"host-unreachable":     {[2]byte{3, 1}, [2]byte{1, 3}},
	"protocol-unreachable": {[2]byte{3, 2}, [2]byte{4, 1}},
	"port-unreachable":     {[2]byte{3, 3}, [2]byte{1, 4}},
	"too-big":              {[2]byte{3, 4}, [2]byte{2, 0}},
	"prohibited":           {[2]byte{3, 13}, [2]byte{1, 1}},
	"time-exceeded":        {[2]byte{11, 0}, [2]byte{3, 0}},
}

// icmp returns an error that quotes one of the host's segments.
func (w wire) icmp(name string, mtu uint32, quoted segment) ([]byte, error) {
	kind, ok := icmpErrors[name]
	if !ok {
		return nil, fmt.Errorf("%q is no ICMP error", name)
	}
	message := append(binary.BigEndian.AppendUint32(make([]byte, 4), mtu), w.encode(w.host, w.peer, quoted)...)
	protocol, pseudo := header.ICMPv4ProtocolNumber, uint16(0)
	copy(message, kind.v4[:])
	if w.ipv6 {
		protocol = header.ICMPv6ProtocolNumber
		pseudo = header.PseudoHeaderChecksum(protocol, w.peer, w.host, uint16(len(message)))
		copy(message, kind.v6[:])
	}
	checksum.Put(message[2:], ^checksum.Checksum(message, pseudo))
	return w.ip(w.peer, w.host, protocol, 0, message), nil
}

// pattern returns the n bytes that a stream has from a position on. The period
// is a prime, so that no likely slip goes unseen.
func pattern(position uint32, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte((position + uint32(i)) % 251)
	}
	return b
}
