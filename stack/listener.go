package stack

import (
	"context"
	"net"
	"net/netip"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/internal/basestack"
)

// backlog is the default of Linux's somaxconn, which package net asks for.
const backlog = 4096

// Listener is a [net.Listener] whose connections inherit its settings.
type Listener struct {
	queue    *waiter.Queue
	endpoint tcpip.Endpoint
	addr     netip.AddrPort
	closed   atomic.Bool
}

// Listen is [net.Listen] on the stack. The network is "tcp", "tcp4" or "tcp6",
// and the host an IP address, "localhost" or empty. On "tcp" a wildcard or empty
// host takes both families. The listener is a [*Listener], with the stack's settings.
func (s *Stack) Listen(network, address string) (net.Listener, error) {
	local, err := parseLocal(network, address, "tcp")
	if err != nil {
		return nil, err
	}
	listener, err := s.listen(network, local, nil)
	if err != nil {
		return nil, err
	}
	return listener, nil
}

// ListenTCP listens with the given settings in place of the stack's, or with
// the stack's if they are nil. An unspecified or zero address takes both
// families, and port zero picks a free one.
func (s *Stack) ListenTCP(local netip.AddrPort, settings *TCP) (*Listener, error) {
	return s.listen("tcp", local, settings)
}

func (s *Stack) listen(network string, local netip.AddrPort, settings *TCP) (*Listener, error) {
	fail := func(err error) (*Listener, error) {
		return nil, &net.OpError{Op: "listen", Net: network, Addr: net.TCPAddrFromAddrPort(local), Err: err}
	}
	full, err := s.fullAddress(local)
	if err != nil {
		return fail(err)
	}
	addr := s.localAddr(network, local.Addr())
	queue, endpoint, err := s.open(tcp.ProtocolNumber, basestack.Protocol(addr), settings, func(endpoint tcpip.Endpoint) (err tcpip.Error) {
		endpoint.SocketOptions().SetV6Only(network == "tcp6")
		// Connections that outlive a listener must not keep the next one out.
		endpoint.SocketOptions().SetReuseAddress(true)
		err = endpoint.Bind(full)
		if err != nil {
			return err
		}
		full, err = endpoint.GetLocalAddress()
		if err != nil {
			return err
		}
		return endpoint.Listen(backlog)
	})
	if err != nil {
		return fail(err)
	}
	return &Listener{queue: queue, endpoint: endpoint, addr: netip.AddrPortFrom(addr, full.Port)}, nil
}

// Accept waits for the next connection, which is a [*Conn].
func (l *Listener) Accept() (net.Conn, error) {
	conn, err := l.AcceptTCP(context.Background())
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// AcceptTCP waits for the next connection, or for the context to end.
func (l *Listener) AcceptTCP(ctx context.Context) (*Conn, error) {
	entry, ready := waiter.NewChannelEntry(waiter.ReadableEvents | waiter.EventHUp)
	l.queue.EventRegister(&entry)
	defer l.queue.EventUnregister(&entry)

	for ctx.Err() == nil {
		endpoint, queue, err := l.endpoint.Accept(nil)
		if err == nil {
			return NewConn(queue, endpoint)
		}
		if !wouldBlock(err) {
			// gVisor's one other answer is that the endpoint no longer listens.
			return nil, l.opError("accept", net.ErrClosed)
		}
		select {
		case <-ready:
		case <-ctx.Done():
		}
	}
	return nil, l.opError("accept", ctx.Err())
}

// Addr returns the listener's address, a [*net.TCPAddr].
func (l *Listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.addr) }

// Close stops listening, and resets the connections not yet accepted.
func (l *Listener) Close() error {
	if l.closed.Swap(true) {
		return l.opError("close", net.ErrClosed)
	}
	l.endpoint.Close()
	return nil
}

func (l *Listener) opError(op string, err error) error {
	return &net.OpError{Op: op, Net: "tcp", Addr: l.Addr(), Err: err}
}
