// Package udp is the transport that WireGuard specifies: each message is one datagram.
package udp

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"

	"golang.zx2c4.com/wireguard/conn"

	"github.com/uto-stack/uto-stack/internal/tunnel"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// socket is the tunnel's UDP socket, for both families.
//
// wireguard-go's own does not serve a host that roams. After a send over IPv4, it fills in only
// the first 4 bytes of the next IPv6 destination. And it drops a whole batch that is above
// the path's MTU, though the kernel would fragment each datagram.
type socket struct {
	// keepsSource makes answers leave from the address that the peer sent to. A host that
	// dials must not, or a late datagram would tie it to its old address.
	keepsSource bool
	// mark is the file's FwMark.
	mark uint32
	open atomic.Pointer[openSocket]
}

// New returns the transport for the tunnel of a file.
func New(file *wgconf.File) tunnel.Transport {
	answers := slices.ContainsFunc(file.Peers, func(p wgconf.Peer) bool { return p.Endpoint == "" })
	return &socket{keepsSource: answers || len(file.Peers) == 0, mark: file.FwMark}
}

func (*socket) Name() string   { return "UDP" }
func (*socket) BatchSize() int { return conn.IdealBatchSize }

func (*socket) ParseEndpoint(text string) (conn.Endpoint, error) {
	remote, err := netip.ParseAddrPort(text)
	return &endpoint{remote: remote}, err
}

// Source connects another UDP socket, which chooses a route and sends nothing.
func (s *socket) Source(to netip.AddrPort) netip.Addr {
	if !to.IsValid() {
		return netip.Addr{}
	}
	var dialer net.Dialer
	if s.mark != 0 {
		dialer.Control = func(_, _ string, raw syscall.RawConn) error { return setMark(raw, s.mark) }
	}
	c, err := dialer.DialUDP(context.Background(), "udp", netip.AddrPort{}, to)
	if err != nil {
		return netip.Addr{}
	}
	defer func() { _ = c.Close() }()
	return c.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
}
