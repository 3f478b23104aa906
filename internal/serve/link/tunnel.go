package link

import (
	"cmp"
	"os"
	"sync"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/serve/offload"
	"github.com/uto-stack/uto-stack/internal/serve/wireguard"
)

// tunnelQueue is how many packets, or bursts, may wait for wireguard-go.
const tunnelQueue = 4096

// tunnelDevice is the device of a WireGuard link, and the inside of its tunnel.
type tunnelDevice struct {
	link   *Link
	tunnel *wireguard.Tunnel
	queue  chan *stack.PacketBuffer
	// cutter holds the burst that the last Read had no room for.
	cutter offload.Cutter

	attached, interrupted, closed chan struct{}
	attach                        sync.Once
}

func (l *Link) openTunnel(options Options) (err error) {
	d := &tunnelDevice{
		link: l, queue: make(chan *stack.PacketBuffer, tunnelQueue),
		attached: make(chan struct{}), interrupted: make(chan struct{}), closed: make(chan struct{}),
	}
	config := options.WireGuard
	config.MTU, config.Inside = cmp.Or(options.MTU, config.File.MTU, wireguard.DefaultMTU), d
	l.device = d
	l.endpoint.SetMTU(uint32(config.MTU))
	// A capture should show the segments as the tunnel carries them.
	if options.Pcap == "" {
		l.endpoint.gso = stack.HostGSOSupported
	}
	// The tunnel has authenticated each packet, which is more than a checksum shows. Linux trusts them too.
	l.endpoint.checked = true
	d.tunnel, err = wireguard.Open(config)
	return err
}

// Tunnel returns the tunnel of a WireGuard link, and nil for any other.
func (l *Link) Tunnel() *wireguard.Tunnel {
	if d, ok := l.device.(*tunnelDevice); ok {
		return d.tunnel
	}
	return nil
}

// receive returns no packet, because wireguard-go delivers each peer's from a goroutine of its own.
func (d *tunnelDevice) receive() ([]byte, error) {
	d.attach.Do(func() { close(d.attached) })
	<-d.interrupted
	return nil, os.ErrClosed
}

func (d *tunnelDevice) send(pkt *stack.PacketBuffer) error {
	select {
	case d.queue <- pkt.IncRef():
	default:
		pkt.DecRef()
	}
	return nil
}

func (d *tunnelDevice) interrupt()   { close(d.interrupted) }
func (d *tunnelDevice) close() error { return d.tunnel.Close() }

// Close implements [wireguard.Inside].
func (d *tunnelDevice) Close() error {
	close(d.closed)
	return nil
}

// Read implements [wireguard.Inside]. It waits for one packet, and takes those behind it too.
func (d *tunnelDevice) Read(packets [][]byte, sizes []int, offset int) (n int, err error) {
	for ; n < len(packets); n++ {
		if d.cutter.IsDone() {
			if n > 0 && len(d.queue) == 0 {
				break
			}
			select {
			case pkt := <-d.queue:
				d.cutter.Load(pkt)
				pkt.DecRef()
			case <-d.closed:
				return 0, os.ErrClosed
			}
		}
		sizes[n] = d.cutter.Next(packets[n][offset:])
	}
	return n, nil
}

// Write implements [wireguard.Inside].
func (d *tunnelDevice) Write(packets [][]byte, offset int) (int, error) {
	select {
	case <-d.attached:
	case <-d.closed:
		return 0, os.ErrClosed
	}
	for _, packet := range packets {
		d.link.capture.record(packet[offset:])
	}
	for parts := range offload.Join(packets, offset) {
		if protocol, ok := ipProtocol(parts[0]); ok {
			d.link.endpoint.deliverBuffer(protocol, bufferOf(parts))
		}
	}
	return len(packets), nil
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
