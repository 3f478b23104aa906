package sim

import (
	"time"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/stack/gro"
)

// Coalesce passes what the host receives from now on through gVisor's receive
// offload, which may hold a packet for the given time. It needs bare IP links.
func (h *Host) Coalesce(hold time.Duration) {
	c := &coalescer{NetworkDispatcher: h.nic.dispatcher, host: h, hold: hold}
	c.offload.Init(true)
	c.offload.Dispatcher = resealer{c.NetworkDispatcher}
	h.nic.Attach(c)
}

type coalescer struct {
	gstack.NetworkDispatcher
	host    *Host
	hold    time.Duration
	offload gro.GRO
	holding bool
}

func (c *coalescer) DeliverNetworkPacket(protocol tcpip.NetworkProtocolNumber, pkt *gstack.PacketBuffer) {
	pkt.NetworkProtocolNumber = protocol
	c.offload.Enqueue(pkt)
	if !c.holding {
		c.holding = true
		c.host.net.After(c.hold, func() {
			c.holding, c.host.received = false, true
			c.offload.Flush()
		})
	}
}

// resealer repairs the checksums, which merging leaves stale. gVisor expects
// the card to vouch for them, and a simulated one does not.
type resealer struct{ gstack.NetworkDispatcher }

func (r resealer) DeliverNetworkPacket(protocol tcpip.NetworkProtocolNumber, pkt *gstack.PacketBuffer) {
	packet := pkt.Data().AsRange().ToSlice()
	if p, ok := findTCP(packet); ok {
		p.fixChecksum()
		if ip, ok := p.ip.(header.IPv4); ok {
			ip.SetChecksum(0)
			ip.SetChecksum(^ip.CalculateChecksum())
		}
	}
	sealed := gstack.NewPacketBuffer(gstack.PacketBufferOptions{Payload: buffer.MakeWithData(packet)})
	defer sealed.DecRef()
	r.NetworkDispatcher.DeliverNetworkPacket(protocol, sealed)
}
