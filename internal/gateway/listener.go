package gateway

import (
	"context"
	"net"
	"net/netip"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/stack"
)

// firstDynamicPort is from RFC 6335, 6.
const firstDynamicPort = 49152

// Listener takes connections to the stack's own addresses. One of gVisor's would
// also take those that peers send to the same port of other hosts.
type Listener struct {
	gateway  *Gateway
	addr     netip.AddrPort
	accepted chan *stack.Conn
	closed   chan struct{}
}

// Listen listens on one of the stack's addresses, or on all of them if local has
// none. Port zero picks a free one.
func (g *Gateway) Listen(local netip.AddrPort) (*Listener, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for port := uint16(firstDynamicPort); local.Port() == 0 && port != 0; port++ {
		if free := netip.AddrPortFrom(local.Addr(), port); g.listeners[free] == nil {
			local = free
		}
	}
	if local.Port() == 0 || g.listeners[local] != nil {
		return nil, syscall.EADDRINUSE
	}
	l := &Listener{gateway: g, addr: local, accepted: make(chan *stack.Conn), closed: make(chan struct{})}
	g.listeners[local] = l
	return l, nil
}

func (g *Gateway) listenerAt(local netip.AddrPort) *Listener {
	g.mu.Lock()
	defer g.mu.Unlock()
	if l := g.listeners[local]; l != nil {
		return l
	}
	return g.listeners[netip.AddrPortFrom(netip.Addr{}, local.Port())]
}

func (l *Listener) handleSYN(r *tcp.ForwarderRequest, f flow) {
	_, release, err := l.gateway.admit(f.from.Addr(), opening)
	if err != nil {
		l.gateway.refuse(r, f, err)
		return
	}
	defer release()
	c, err := handshake(r)
	if err != nil {
		return
	}
	select {
	case l.accepted <- c:
	case <-l.closed:
		c.Abort()
	}
}

// AcceptTCP waits for the next connection, or for the context to end.
func (l *Listener) AcceptTCP(ctx context.Context) (*stack.Conn, error) {
	select {
	case c := <-l.accepted:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Addr returns the listener's address, a [*net.TCPAddr].
func (l *Listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.addr) }

// Close stops listening, and resets the connections not yet accepted.
func (l *Listener) Close() error {
	l.gateway.mu.Lock()
	defer l.gateway.mu.Unlock()
	if l.gateway.listeners[l.addr] != l {
		return net.ErrClosed
	}
	delete(l.gateway.listeners, l.addr)
	close(l.closed)
	return nil
}
