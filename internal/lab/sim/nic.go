package sim

import (
	"sync"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"
)

// nic is a host's network card. It only collects what the stack writes, as the
// stack holds locks then. The network takes it from there.
type nic struct {
	address tcpip.LinkAddress
	gso     gstack.SupportedGSO

	mu         sync.Mutex
	mtu        uint32
	dispatcher gstack.NetworkDispatcher
	outbox     [][]byte
	// spare holds the buffers of received packets, to send the next ones in.
	spare [][]byte
}

const mostSpareBuffers = 256

func (n *nic) WritePackets(packets gstack.PacketBufferList) (int, tcpip.Error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, pkt := range packets.AsSlice() {
		if pkt.GSOOptions.Type != gstack.GSONone && n.gso == gstack.GSONotSupported {
			continue // as some real links refuse what they never offered
		}
		var packet []byte
		if last := len(n.spare) - 1; last >= 0 {
			packet, n.spare = n.spare[last][:0], n.spare[:last]
		}
		if cap(packet) < pkt.Size() {
			packet = make([]byte, 0, max(pkt.Size(), int(n.mtu)))
		}
		views, skip := pkt.AsViewList()
		for v := views.Front(); v != nil; v = v.Next() {
			unused := min(skip, v.Size())
			packet, skip = append(packet, v.AsSlice()[unused:]...), skip-unused
		}
		n.outbox = append(n.outbox, packet)
	}
	return packets.Len(), nil
}

// collect moves the packets written so far to the end of packets.
func (n *nic) collect(packets [][]byte) [][]byte {
	n.mu.Lock()
	defer n.mu.Unlock()
	packets, n.outbox = append(packets, n.outbox...), n.outbox[:0]
	return packets
}

func (n *nic) receive(packet []byte) {
	protocol := header.IPv4ProtocolNumber
	if header.IPVersion(packet) == header.IPv6Version {
		protocol = header.IPv6ProtocolNumber
	}
	pkt := gstack.NewPacketBuffer(gstack.PacketBufferOptions{Payload: buffer.MakeWithData(packet)})
	defer pkt.DecRef()

	n.mu.Lock()
	dispatcher := n.dispatcher
	if len(n.spare) < mostSpareBuffers {
		n.spare = append(n.spare, packet)
	}
	n.mu.Unlock()
	if dispatcher != nil {
		dispatcher.DeliverNetworkPacket(protocol, pkt)
	}
}

func (n *nic) Attach(d gstack.NetworkDispatcher) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.dispatcher = d
}

func (n *nic) IsAttached() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.dispatcher != nil
}

func (n *nic) MTU() uint32 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.mtu
}

func (n *nic) SetMTU(mtu uint32) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.mtu = mtu
}

func (n *nic) LinkAddress() tcpip.LinkAddress              { return n.address }
func (n *nic) SetLinkAddress(a tcpip.LinkAddress)          { n.address = a }
func (n *nic) SupportedGSO() gstack.SupportedGSO           { return n.gso }
func (*nic) GSOMaxSize() uint32                            { return 64 << 10 }
func (*nic) MaxHeaderLength() uint16                       { return 0 }
func (*nic) Capabilities() gstack.LinkEndpointCapabilities { return 0 }
func (*nic) ARPHardwareType() header.ARPHardwareType       { return header.ARPHardwareNone }
func (*nic) AddHeader(*gstack.PacketBuffer)                {}
func (*nic) ParseHeader(*gstack.PacketBuffer) bool         { return true }
func (*nic) SetOnCloseAction(func())                       {}
func (*nic) Close()                                        {}
func (*nic) Wait()                                         {}
