package link

import (
	"crypto/rand"
	"math"
	"sync"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// endpoint is a link as gVisor sees it. gVisor's own fdbased endpoint does not
// serve here: it stops for good at the first error from a read.
type endpoint struct {
	link    *Link
	mtu     atomic.Uint32
	started sync.Once
	gso     stack.SupportedGSO
	// checked marks a link whose packets need no checksum verified.
	checked bool

	mu         sync.RWMutex
	address    tcpip.LinkAddress
	dispatcher stack.NetworkDispatcher
}

// randomAddress returns a locally administered unicast Ethernet address.
func randomAddress() tcpip.LinkAddress {
	address := [header.EthernetAddressSize]byte{0x02}
	rand.Read(address[1:])
	return tcpip.LinkAddress(address[:])
}

// deliver hands the stack a copy of a packet, if the packet is meant for it.
func (e *endpoint) deliver(packet []byte) {
	protocol, ok := ipProtocol(packet)
	if e.link.spec.Ethernet {
		protocol, ok = frameProtocol(packet, e.LinkAddress())
	}
	if ok {
		e.deliverBuffer(protocol, buffer.MakeWithData(packet))
	}
}

func (e *endpoint) deliverBuffer(protocol tcpip.NetworkProtocolNumber, packet buffer.Buffer) {
	e.mu.RLock()
	dispatcher := e.dispatcher
	e.mu.RUnlock()

	pkt := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: packet})
	defer pkt.DecRef()
	if dispatcher != nil && e.ParseHeader(pkt) {
		dispatcher.DeliverNetworkPacket(protocol, pkt)
	}
}

func ipProtocol(packet []byte) (tcpip.NetworkProtocolNumber, bool) {
	version := header.IPVersion(packet)
	if version == header.IPv6Version {
		return header.IPv6ProtocolNumber, true
	}
	return header.IPv4ProtocolNumber, version == header.IPv4Version
}

func frameProtocol(frame header.Ethernet, own tcpip.LinkAddress) (tcpip.NetworkProtocolNumber, bool) {
	if len(frame) < header.EthernetMinimumSize {
		return 0, false
	}
	to := frame.DestinationAddress()
	return frame.Type(), to == own || header.IsMulticastEthernetAddress(to)
}

// WritePackets reports every packet as written: one that is dropped is a loss
// like any other, which TCP repairs.
func (e *endpoint) WritePackets(packets stack.PacketBufferList) (int, tcpip.Error) {
	for _, pkt := range packets.AsSlice() {
		e.link.send(pkt)
	}
	return packets.Len(), nil
}

func (e *endpoint) Attach(dispatcher stack.NetworkDispatcher) {
	e.mu.Lock()
	e.dispatcher = dispatcher
	e.mu.Unlock()
	if dispatcher != nil {
		e.started.Do(e.link.start)
	}
}

func (e *endpoint) IsAttached() bool {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.dispatcher != nil
}

func (e *endpoint) LinkAddress() tcpip.LinkAddress {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.address
}

func (e *endpoint) SetLinkAddress(address tcpip.LinkAddress) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.address = address
}

func (e *endpoint) MTU() uint32       { return e.mtu.Load() }
func (e *endpoint) SetMTU(mtu uint32) { e.mtu.Store(mtu) }

func (e *endpoint) SupportedGSO() stack.SupportedGSO { return e.gso }
func (*endpoint) GSOMaxSize() uint32                 { return math.MaxUint16 }

func (e *endpoint) MaxHeaderLength() uint16 {
	if e.link.spec.Ethernet {
		return header.EthernetMinimumSize
	}
	return 0
}

func (e *endpoint) Capabilities() stack.LinkEndpointCapabilities {
	if e.link.spec.Ethernet {
		return stack.CapabilityResolutionRequired
	}
	if e.checked {
		return stack.CapabilityRXChecksumOffload
	}
	return stack.CapabilityNone
}

func (e *endpoint) ARPHardwareType() header.ARPHardwareType {
	if e.link.spec.Ethernet {
		return header.ARPHardwareEther
	}
	return header.ARPHardwareNone
}

func (e *endpoint) AddHeader(pkt *stack.PacketBuffer) {
	if e.link.spec.Ethernet {
		fields := header.EthernetFields{SrcAddr: e.LinkAddress(), DstAddr: pkt.EgressRoute.RemoteLinkAddress, Type: pkt.NetworkProtocolNumber}
		header.Ethernet(pkt.LinkHeader().Push(header.EthernetMinimumSize)).Encode(&fields)
	}
}

func (e *endpoint) ParseHeader(pkt *stack.PacketBuffer) bool {
	_, whole := pkt.LinkHeader().Consume(int(e.MaxHeaderLength()))
	return whole
}

// Close stops the link. Link.Close frees it.
func (e *endpoint) Close() { e.link.stop(nil) }

// Wait does not wait for the receiver, which may need the lock that the stack
// holds while it calls this. Link.Close waits.
func (*endpoint) Wait() {}

// SetOnCloseAction does nothing: Link.Done tells the owner, who closes the stack.
func (*endpoint) SetOnCloseAction(func()) {}
