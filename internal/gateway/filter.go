package gateway

import (
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/nested"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/basestack"
)

// filter lies between the link and a stack that takes every address for its own.
// It keeps the stack from claiming other hosts' addresses in ARP, in neighbour
// discovery and in answers to pings.
type filter struct {
	nested.Endpoint
	policy     Policy
	handleEcho func(packet []byte) bool
	dispatcher gvisorstack.NetworkDispatcher
}

// relayed is the owner of a packet that the gateway passes on from another host.
type relayed struct{ tcpip.PacketOwner }

func newFilter(link gvisorstack.LinkEndpoint, policy Policy, handleEcho func([]byte) bool) *filter {
	f := &filter{policy: policy, handleEcho: handleEcho}
	f.Init(link, f)
	return f
}

// Attach leaves the link's packets waiting until start, so that none finds the gateway half made.
func (f *filter) Attach(dispatcher gvisorstack.NetworkDispatcher) {
	f.dispatcher = dispatcher
	if dispatcher == nil {
		f.Endpoint.Attach(nil)
	}
}

func (f *filter) start() { f.Endpoint.Attach(f.dispatcher) }

// DeliverNetworkPacket drops a packet from a loopback address (RFC 1122, 3.2.1.3).
// gVisor's own check is off, because it also drops those to one.
func (f *filter) DeliverNetworkPacket(protocol tcpip.NetworkProtocolNumber, pkt *gvisorstack.PacketBuffer) {
	var isICMP bool
	switch protocol {
	case header.IPv4ProtocolNumber:
		h, ok := pkt.Data().PullUp(header.IPv4MinimumSize)
		if !ok || header.IsV4LoopbackAddress(header.IPv4(h).SourceAddress()) {
			return
		}
		isICMP = header.IPv4(h).TransportProtocol() == header.ICMPv4ProtocolNumber
	case header.IPv6ProtocolNumber:
		h, ok := pkt.Data().PullUp(header.IPv6MinimumSize)
		if !ok {
			return
		}
		// A mapped address stands for IPv4 in sockets, and is never valid on a link (RFC 4942, 2.2).
		if source := addr(header.IPv6(h).SourceAddress()); source.IsLoopback() || source.Is4In6() {
			return
		}
		isICMP = header.IPv6(h).TransportProtocol() == header.ICMPv6ProtocolNumber
	}
	if isICMP && f.handleEcho(pkt.Data().AsRange().ToSlice()) {
		return
	}
	f.Endpoint.DeliverNetworkPacket(protocol, pkt)
}

// WritePackets reports the packets that it drops as written.
func (f *filter) WritePackets(packets gvisorstack.PacketBufferList) (int, tcpip.Error) {
	if !slices.ContainsFunc(packets.AsSlice(), isNotTCP) {
		return f.Endpoint.WritePackets(packets)
	}
	var kept gvisorstack.PacketBufferList // It borrows the caller's references.
	for _, pkt := range packets.AsSlice() {
		if f.correct(pkt) {
			kept.PushBack(pkt)
		}
	}
	if _, err := f.Endpoint.WritePackets(kept); err != nil {
		return 0, err
	}
	return packets.Len(), nil
}

func isNotTCP(pkt *gvisorstack.PacketBuffer) bool {
	return pkt.TransportProtocolNumber != header.TCPProtocolNumber
}

// correct reports whether pkt may be sent. It gives a request for a neighbour's
// link address the stack's own address as its sender.
func (f *filter) correct(pkt *gvisorstack.PacketBuffer) bool {
	switch pkt.NetworkProtocolNumber {
	case header.ARPProtocolNumber:
		return f.correctARP(pkt.NetworkHeader().Slice())
	case header.IPv6ProtocolNumber:
		return pkt.Owner == relayed{} || f.correctIPv6(pkt)
	}
	return true // gVisor answers IPv4's pings only for its own addresses.
}

func (f *filter) correctARP(arp header.ARP) bool {
	if f.policy.isOwn(addr(tcpip.AddrFrom4Slice(arp.ProtocolAddressSender()))) {
		return true
	}
	source := f.policy.source(addr(tcpip.AddrFrom4Slice(arp.ProtocolAddressTarget())))
	copy(arp.ProtocolAddressSender(), source.AsSlice())
	return arp.Op() == header.ARPRequest && source.IsValid()
}

func (f *filter) correctIPv6(pkt *gvisorstack.PacketBuffer) bool {
	ip, icmp := header.IPv6(pkt.NetworkHeader().Slice()), header.ICMPv6(pkt.TransportHeader().Slice())
	fromOwn := f.policy.isOwn(addr(ip.SourceAddress()))
	if ip.NextHeader() == header.IPv6FragmentHeader && len(ip) > header.IPv6MinimumSize {
		// Of ICMP's messages, only an echo is ever long enough to be fragmented.
		return fromOwn || header.IPv6Fragment(ip[header.IPv6MinimumSize:]).TransportProtocol() != header.ICMPv6ProtocolNumber
	}
	if ip.TransportProtocol() != header.ICMPv6ProtocolNumber {
		return true
	}
	if len(icmp) == 0 { // gVisor builds a solicitation as payload.
		icmp, _ = pkt.Data().PullUp(pkt.Data().Size())
	}
	if len(icmp) < header.ICMPv6MinimumSize {
		return true
	}
	switch icmp.Type() {
	case header.ICMPv6EchoReply, header.ICMPv6NeighborAdvert: // An advertisement comes from its target.
		return fromOwn
	case header.ICMPv6NeighborSolicit:
		if fromOwn {
			return true
		}
		source := f.policy.source(addr(header.NDPNeighborSolicit(icmp.MessageBody()).TargetAddress()))
		if source.IsValid() {
			icmp.UpdateChecksumPseudoHeaderAddress(ip.SourceAddress(), basestack.Address(source))
			ip.SetSourceAddress(basestack.Address(source))
		}
		return source.IsValid()
	default:
		return true
	}
}
