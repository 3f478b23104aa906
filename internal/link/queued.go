package link

import (
	"os"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/link/offload"
)

// tunnelQueue is how many packets, or bursts, may wait for wireguard-go.
const tunnelQueue = 4096

// queuedDevice is what the devices of a link's own tunnel and of a shared one have in common.
type queuedDevice struct {
	link  *Link
	queue *fairQueue
	// cutter holds the burst that the last read had no room for.
	cutter      offload.Cutter
	interrupted chan struct{}
}

func (l *Link) newQueuedDevice(mtu int, options Options) queuedDevice {
	l.endpoint.SetMTU(uint32(mtu))
	// A capture should show the segments as the tunnel carries them.
	if options.Pcap == "" {
		l.endpoint.gso = stack.HostGSOSupported
	}
	// The tunnel has authenticated each packet, which is more than a checksum shows. Linux trusts them too.
	l.endpoint.checked = true
	return queuedDevice{link: l, queue: newFairQueue(tunnelQueue), interrupted: make(chan struct{})}
}

// receive returns no packet, because wireguard-go delivers each peer's from a goroutine of its own.
func (d *queuedDevice) receive() ([]byte, error) {
	<-d.interrupted
	return nil, os.ErrClosed
}

func (d *queuedDevice) send(pkt *stack.PacketBuffer) error {
	d.queue.push(pkt.EgressRoute.RemoteAddress, pkt)
	return nil
}

func (d *queuedDevice) interrupt() { close(d.interrupted) }

// TryRead takes the packets that wait, and returns how many.
func (d *queuedDevice) TryRead(packets [][]byte, sizes []int, offset int) (n int) {
	for ; n < len(packets); n++ {
		if d.cutter.IsDone() {
			pkt := d.queue.pop()
			if pkt == nil {
				break
			}
			d.cutter.Load(pkt)
			pkt.DecRef()
		}
		sizes[n] = d.cutter.Next(packets[n][offset:])
	}
	return n
}

// Deliver hands the stack a copy of the packets.
func (d *queuedDevice) Deliver(packets [][]byte, offset int) {
	for parts := range offload.Join(packets, offset) {
		if protocol, ok := ipProtocol(parts[0]); ok {
			d.link.endpoint.deliverBuffer(protocol, bufferOf(parts))
		}
	}
}

// bufferOf copies the parts into one view.
func bufferOf(parts [][]byte) buffer.Buffer {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	view := buffer.NewView(size)
	for _, part := range parts {
		_, _ = view.Write(part) // It never fails.
	}
	return buffer.MakeWithView(view)
}
