package link

import (
	"cmp"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/tunnel"
)

// tunnelDevice is the device of a WireGuard link, and the inside of its tunnel.
type tunnelDevice struct {
	queuedDevice
	tunnel *tunnel.Tunnel
	// blocked is nil, or holds the sources that may send only what draws a reset.
	blocked atomic.Pointer[func(netip.Addr) bool]

	attached, closed chan struct{}
	attach           sync.Once
}

func (l *Link) openTunnel(options Options) (err error) {
	config := options.WireGuard
	config.MTU = cmp.Or(options.MTU, tunnel.MTUOf(config.File))
	d := &tunnelDevice{queuedDevice: l.newQueuedDevice(config.MTU, options), attached: make(chan struct{}), closed: make(chan struct{})}
	l.device, config.Inside = d, d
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

// Block keeps some sources of a WireGuard link from starting anything, until unblock. The
// segments of their former connections still come in, and draw resets.
func (l *Link) Block(sources func(netip.Addr) bool) (unblock func()) {
	d := l.device.(*tunnelDevice)
	d.blocked.Store(&sources)
	return func() { d.blocked.Store(nil) }
}

func (d *tunnelDevice) receive() ([]byte, error) {
	d.attach.Do(func() { close(d.attached) })
	return d.queuedDevice.receive()
}

func (d *tunnelDevice) close() error { return d.tunnel.Close() }

// Close implements [tunnel.Inside].
func (d *tunnelDevice) Close() error {
	close(d.closed)
	return nil
}

// Read implements [tunnel.Inside]. It waits for one packet, and takes those behind it too.
func (d *tunnelDevice) Read(packets [][]byte, sizes []int, offset int) (int, error) {
	for {
		if n := d.TryRead(packets, sizes, offset); n > 0 {
			return n, nil
		}
		select {
		case <-d.queue.ready:
		case <-d.closed:
			return 0, os.ErrClosed
		}
	}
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
	if blocked := d.blocked.Load(); blocked != nil {
		passed = slices.DeleteFunc(slices.Clone(packets), func(packet []byte) bool { return !passes(packet[offset:], *blocked) })
	}
	d.Deliver(passed, offset)
	return len(packets), nil
}

// passes reports whether a packet may come in while some sources are blocked.
func passes(packet []byte, blocked func(netip.Addr) bool) bool {
	var ip header.Network
	switch v4, v6 := header.IPv4(packet), header.IPv6(packet); {
	case v4.IsValid(len(packet)) && v4.FragmentOffset() != 0:
		return !blocked(addr(v4.SourceAddress()))
	case v4.IsValid(len(packet)):
		ip = v4
	case v6.IsValid(len(packet)):
		ip = v6
	default:
		return false
	}
	tcp := header.TCP(ip.Payload())
	return !blocked(addr(ip.SourceAddress())) ||
		ip.TransportProtocol() == header.TCPProtocolNumber && len(tcp) >= header.TCPMinimumSize && !tcp.Flags().Contains(header.TCPFlagSyn)
}

func addr(a tcpip.Address) netip.Addr {
	converted, _ := netip.AddrFromSlice(a.AsSlice())
	return converted
}
