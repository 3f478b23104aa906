package gateway

import (
	"errors"
	"math"
	"net/netip"
	"sync"
	"syscall"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/basestack"
)

// maxQuote is the most of a datagram's data that an ICMP error quotes. The error then fits 576 bytes (RFC 1812, 4.3.2.3).
const maxQuote = 520

// datagrams lends a buffer for as long as one datagram takes, so that an idle mapping holds none.
var datagrams = sync.Pool{New: func() any { return new([math.MaxUint16]byte) }}

// icmpError is the header of an ICMP error, in the family of the datagram that it is about.
type icmpError struct {
	kind, code uint8
	mtu        uint32
}

func portUnreachable(to netip.Addr) icmpError {
	if to.Is4() {
		return icmpError{kind: uint8(header.ICMPv4DstUnreachable), code: uint8(header.ICMPv4PortUnreachable)}
	}
	return icmpError{kind: uint8(header.ICMPv6DstUnreachable), code: uint8(header.ICMPv6PortUnreachable)}
}

// tooBigError is an IPv4 datagram's that may not be fragmented. Its value is the path's MTU.
type tooBigError uint32

func (tooBigError) Error() string { return "the datagram is too big for the path" }

// handleUDP takes each datagram that no endpoint of the stack takes. It runs on the link's
// receiver, and must not wait. If it returns false, gVisor deals with the datagram.
func (g *Gateway) handleUDP(id gvisorstack.TransportEndpointID, pkt *gvisorstack.PacketBuffer) bool {
	f := newFlow("UDP", id)
	if !g.isFromLink(pkt) || g.config.isOwn(f.to.Addr()) || pkt.NetworkPacketInfo.LocalAddressBroadcast || f.to.Addr().IsMulticast() || f.from.Addr().IsUnspecified() {
		return false
	}
	udp := header.UDP(pkt.TransportHeader().Slice())
	whole, intact := header.UDPValid(udp, pkt.Data().Checksum, uint16(pkt.Data().Size()),
		pkt.NetworkProtocolNumber, id.RemoteAddress, id.LocalAddress, pkt.RXChecksumValidated)
	if !whole || !intact {
		return false
	}
	data, _ := pkt.Data().PullUp(int(udp.Length()) - header.UDPMinimumSize)
	m, err := g.mappingFor(f)
	if err != nil {
		g.reportRefusal(f, err)
		g.sendError(f, portUnreachable(f.to.Addr()), data)
		return true
	}
	dontFragment := f.to.Addr().Is4() && header.IPv4(pkt.NetworkHeader().Slice()).Flags()&header.IPv4FlagDontFragment != 0
	// A datagram that fails for any other reason is lost, as on a network.
	err = m.send(f.to, data, dontFragment)
	if mtu, ok := errors.AsType[tooBigError](err); ok { // RFC 4787, REQ-13
		g.sendError(f, icmpError{uint8(header.ICMPv4DstUnreachable), uint8(header.ICMPv4FragmentationNeeded), uint32(mtu)}, data)
	} else if isUnreachable(err) {
		g.reportFailedDial(f, err)
		g.sendError(f, portUnreachable(f.to.Addr()), data)
	}
	return true
}

func isUnreachable(err error) bool {
	return errors.Is(err, syscall.EHOSTUNREACH) || errors.Is(err, syscall.ENETUNREACH) || errors.Is(err, syscall.EADDRNOTAVAIL) ||
		errors.Is(err, syscall.EACCES) || errors.Is(err, syscall.EPERM)
}

// answer gives the peer of f a datagram from the destination of f.
func (g *Gateway) answer(f flow, data []byte) {
	udp := udpHeader(f.to, f.from, len(data))
	g.write(f, header.UDPProtocolNumber, udp, data, func(pseudoHeader uint16) {
		sum := ^udp.CalculateChecksum(checksum.Checksum(data, pseudoHeader))
		if sum == 0 { // That would mean none (RFC 768).
			sum = math.MaxUint16
		}
		udp.SetChecksum(sum)
	})
}

// sendError tells the peer of f what became of a datagram. gVisor's own errors will not do: they
// carry no MTU, and have one rate limit for all peers. Ours are at most one for each datagram.
func (g *Gateway) sendError(f flow, e icmpError, data []byte) {
	udp := udpHeader(f.from, f.to, len(data))
	from, to := basestack.Address(f.from.Addr()), basestack.Address(f.to.Addr())
	quote := func(ip []byte) []byte { return append(append(ip, udp...), data[:min(len(data), maxQuote)]...) }
	if f.to.Addr().Is4() {
		ip, icmp := make(header.IPv4, header.IPv4MinimumSize), make(header.ICMPv4, header.ICMPv4MinimumSize)
		ip.Encode(&header.IPv4Fields{TotalLength: header.IPv4MinimumSize + udp.Length(), TTL: 1, Protocol: uint8(header.UDPProtocolNumber), SrcAddr: from, DstAddr: to})
		ip.SetChecksum(^ip.CalculateChecksum())
		icmp.SetType(header.ICMPv4Type(e.kind))
		icmp.SetCode(header.ICMPv4Code(e.code))
		icmp.SetMTU(uint16(e.mtu))
		g.writeICMP(f, icmp, quote(ip))
		return
	}
	ip, icmp := make(header.IPv6, header.IPv6MinimumSize), make(header.ICMPv6, header.ICMPv6MinimumSize)
	ip.Encode(&header.IPv6Fields{PayloadLength: udp.Length(), HopLimit: 1, TransportProtocol: header.UDPProtocolNumber, SrcAddr: from, DstAddr: to})
	icmp.SetType(header.ICMPv6Type(e.kind))
	icmp.SetCode(header.ICMPv6Code(e.code))
	icmp.SetMTU(e.mtu)
	g.writeICMP(f, icmp, quote(ip))
}

// writeICMP fills in the checksum, which both families have in the same place.
func (g *Gateway) writeICMP(f flow, icmp, data []byte) {
	protocol := header.ICMPv6ProtocolNumber
	if f.to.Addr().Is4() {
		protocol = header.ICMPv4ProtocolNumber
	}
	g.write(f, protocol, icmp, data, func(pseudoHeader uint16) {
		if f.to.Addr().Is4() { // Only ICMPv6 covers it (RFC 4443, 2.3).
			pseudoHeader = 0
		}
		header.ICMPv4(icmp).SetChecksum(0)
		header.ICMPv4(icmp).SetChecksum(^checksum.Checksum(data, checksum.Checksum(icmp, pseudoHeader)))
	})
}

func udpHeader(from, to netip.AddrPort, size int) header.UDP {
	udp := make(header.UDP, header.UDPMinimumSize)
	udp.Encode(&header.UDPFields{SrcPort: from.Port(), DstPort: to.Port(), Length: uint16(header.UDPMinimumSize + size)})
	return udp
}

// write sends the peer of f a packet from the destination of f, in fragments if need be.
// setChecksum completes the transport header. A packet that cannot be sent is lost.
func (g *Gateway) write(f flow, protocol tcpip.TransportProtocolNumber, transport, data []byte, setChecksum func(pseudoHeader uint16)) {
	peer := f.from.Addr()
	route, err := g.stack.GVisor().FindRoute(tcpip.NICID(g.link.Load()), basestack.Address(f.to.Addr()), basestack.Address(peer), basestack.Protocol(peer), false)
	if err != nil {
		return
	}
	defer route.Release()
	setChecksum(route.PseudoHeaderChecksum(protocol, uint16(len(transport)+len(data))))
	pkt := gvisorstack.NewPacketBuffer(gvisorstack.PacketBufferOptions{
		ReserveHeaderBytes: int(route.MaxHeaderLength()) + len(transport),
		Payload:            buffer.MakeWithData(data),
	})
	defer pkt.DecRef()
	copy(pkt.TransportHeader().Push(len(transport)), transport)
	pkt.TransportProtocolNumber, pkt.Owner = protocol, relayed{}
	_ = route.WritePacket(gvisorstack.NetworkHeaderParams{Protocol: protocol, TTL: route.DefaultTTL()}, pkt)
}
