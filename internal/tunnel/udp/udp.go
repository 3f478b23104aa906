// Package udp is the path that WireGuard specifies: each message is one datagram.
package udp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"

	"golang.zx2c4.com/wireguard/conn"

	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// socketBuffer holds a burst of a full default TCP window.
const socketBuffer = 4 << 20

// Socket is the tunnel's UDP socket, for both families.
//
// wireguard-go's own does not serve a host that roams. After a send over IPv4, it fills in only
// the first 4 bytes of the next IPv6 destination. And it drops a whole batch that is above
// the path's MTU, though the kernel would fragment each datagram.
type Socket struct {
	// keepsSource makes answers leave from the address that the peer sent to. A host that
	// dials must not, or a late datagram would tie it to its old address.
	keepsSource bool
	// mark is the file's FwMark.
	mark uint32
	open atomic.Pointer[openSocket]
}

// New returns the socket for the tunnel of a file.
func New(file *wgconf.File) *Socket {
	answers := slices.ContainsFunc(file.Peers, func(p wgconf.Peer) bool { return p.Endpoint == "" })
	return &Socket{keepsSource: answers || len(file.Peers) == 0, mark: file.FwMark}
}

// BatchSize implements [conn.Bind].
func (*Socket) BatchSize() int { return conn.IdealBatchSize }

// ParseEndpoint implements [conn.Bind].
func (*Socket) ParseEndpoint(text string) (conn.Endpoint, error) {
	remote, err := netip.ParseAddrPort(text)
	return To(remote), err
}

// Close implements [conn.Bind].
func (s *Socket) Close() error {
	if o := s.open.Swap(nil); o != nil {
		return o.conn.Close()
	}
	return nil
}

func explainListen(port uint16, err error) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("UDP port %d is in use: stop what has it, or change ListenPort", port)
	case errors.Is(err, syscall.EACCES):
		return fmt.Errorf("no permission for UDP port %d: set ListenPort to 1024 or more", port)
	}
	return fmt.Errorf("cannot open the tunnel's UDP socket: %w", err)
}

// Source connects another UDP socket, which chooses a route and sends nothing.
func (s *Socket) Source(to netip.AddrPort) netip.Addr {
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
