package link

import (
	"cmp"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/link/offload"
	"github.com/uto-stack/uto-stack/internal/tunnel"
)

// tunnelQueue is how many packets, or bursts, may wait for wireguard-go.
const tunnelQueue = 4096

// tunnelDevice is the device of a WireGuard link, and the inside of its tunnel.
type tunnelDevice struct {
	link   *Link
	tunnel *tunnel.Tunnel
	queue  *fairQueue
	// barred is nil, or holds the sources that may send only what draws a reset.
	barred atomic.Pointer[func(netip.Addr) bool]
	// cutter holds the burst that the last Read had no room for.
	cutter offload.Cutter

	attached, interrupted, closed chan struct{}
	attach                        sync.Once
}

func (l *Link) openTunnel(options Options) (err error) {
	d := &tunnelDevice{
		link: l, queue: newFairQueue(tunnelQueue),
		attached: make(chan struct{}), interrupted: make(chan struct{}), closed: make(chan struct{}),
	}
	config := options.WireGuard
	config.MTU, config.Inside = cmp.Or(options.MTU, config.File.MTU, tunnel.DefaultMTU), d
	l.device = d
	l.endpoint.SetMTU(uint32(config.MTU))
	// A capture should show the segments as the tunnel carries them.
	if options.Pcap == "" {
		l.endpoint.gso = stack.HostGSOSupported
	}
	// The tunnel has authenticated each packet, which is more than a checksum shows. Linux trusts them too.
	l.endpoint.checked = true
	d.tunnel, err = tunnel.Open(config)
	return err
}

// Tunnel returns the tunnel of a WireGuard link, and nil for any other.
func (l *Link) Tunnel() *tunnel.Tunnel {
	if d, ok := l.device.(*tunnelDevice); ok {
		return d.tunnel
	}
	return nil
}

// Bar keeps some sources of a WireGuard link from starting anything, until lift. The
// segments of their former connections still come in, and draw resets.
func (l *Link) Bar(sources func(netip.Addr) bool) (lift func()) {
	d := l.device.(*tunnelDevice)
	d.barred.Store(&sources)
	return func() { d.barred.Store(nil) }
}

// receive returns no packet, because wireguard-go delivers each peer's from a goroutine of its own.
func (d *tunnelDevice) receive() ([]byte, error) {
	d.attach.Do(func() { close(d.attached) })
	<-d.interrupted
	return nil, os.ErrClosed
}

func (d *tunnelDevice) send(pkt *stack.PacketBuffer) error {
	d.queue.push(pkt.EgressRoute.RemoteAddress, pkt)
	return nil
}

func (d *tunnelDevice) interrupt()   { close(d.interrupted) }
func (d *tunnelDevice) close() error { return d.tunnel.Close() }

// Close implements [tunnel.Inside].
func (d *tunnelDevice) Close() error {
	close(d.closed)
	return nil
}

// Read implements [tunnel.Inside]. It waits for one packet, and takes those behind it too.
func (d *tunnelDevice) Read(packets [][]byte, sizes []int, offset int) (n int, err error) {
	for ; n < len(packets); n++ {
		for d.cutter.IsDone() {
			if pkt := d.queue.pop(); pkt != nil {
				d.cutter.Load(pkt)
				pkt.DecRef()
				break
			}
			if n > 0 {
				return n, nil
			}
			select {
			case <-d.queue.ready:
			case <-d.closed:
				return 0, os.ErrClosed
			}
		}
		sizes[n] = d.cutter.Next(packets[n][offset:])
	}
	return n, nil
}

// Write implements [tunnel.Inside].
func (d *tunnelDevice) Write(packets [][]byte, offset int) (int, error) {
	select {
	case <-d.attached:
	case <-d.closed:
		return 0, os.ErrClosed
	}
	for _, packet := range packets {
		d.link.capture.record(packet[offset:])
	}
	passed := packets
	if barred := d.barred.Load(); barred != nil {
		passed = slices.DeleteFunc(slices.Clone(packets), func(packet []byte) bool { return !passes(packet[offset:], *barred) })
	}
	for parts := range offload.Join(passed, offset) {
		if protocol, ok := ipProtocol(parts[0]); ok {
			d.link.endpoint.deliverBuffer(protocol, bufferOf(parts))
		}
	}
	return len(packets), nil
}

// passes reports whether a packet may come in while some sources are barred.
func passes(packet []byte, barred func(netip.Addr) bool) bool {
	var ip header.Network
	switch v4, v6 := header.IPv4(packet), header.IPv6(packet); {
	case v4.IsValid(len(packet)) && v4.FragmentOffset() != 0:
		return !barred(addr(v4.SourceAddress()))
	case v4.IsValid(len(packet)):
		ip = v4
	case v6.IsValid(len(packet)):
		ip = v6
	default:
		return false
	}
	tcp := header.TCP(ip.Payload())
	return !barred(addr(ip.SourceAddress())) ||
		ip.TransportProtocol() == header.TCPProtocolNumber && len(tcp) >= header.TCPMinimumSize && !tcp.Flags().Contains(header.TCPFlagSyn)
}

func addr(a tcpip.Address) netip.Addr {
	converted, _ := netip.AddrFromSlice(a.AsSlice())
	return converted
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
