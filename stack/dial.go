package stack

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/dns/lookup"
)

// DialContext is [net.Dialer.DialContext] on the stack, and fits the field of that
// name in [net/http.Transport]. The networks "tcp", "tcp4" and "tcp6" give a [*Conn]
// with the stack's settings, and "udp", "udp4" and "udp6" a [*UDPConn].
//
// The port is a number. The host is an IP address, or a name for [Stack.LookupHost].
// A name's addresses are tried in turn: the next starts when one fails or has
// been silent for 250 ms, and the first to connect wins (RFC 8305).
func (s *Stack) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	t, err := parseTarget(network, address, "tcp", "udp")
	var addrs []netip.Addr
	if err == nil {
		addrs, err = s.lookup(ctx, cmp.Or(t.host, "localhost"), t.family)
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	conn, err := t.dialAny(ctx, s, addrs)
	if err != nil {
		return nil, bestFailure(network, err)
	}
	return conn, nil
}

func (t target) dialAny(ctx context.Context, s *Stack, addrs []netip.Addr) (net.Conn, error) {
	if t.transport == "udp" {
		// UDP has no handshake, so the first address that has a route wins.
		var failures []error
		for _, addr := range addrs {
			conn, err := s.dialUDP(ctx, 0, netip.AddrPort{}, netip.AddrPortFrom(addr, t.port))
			if err == nil {
				return conn, nil
			}
			failures = append(failures, err)
		}
		return nil, errors.Join(failures...)
	}
	dial := func(ctx context.Context, remote netip.AddrPort) (*Conn, error) { return s.DialTCP(ctx, remote, nil) }
	if len(addrs) == 1 {
		return dial(ctx, netip.AddrPortFrom(addrs[0], t.port))
	}
	return lookup.DialAny(ctx, addrs, t.port, dial)
}

// bestFailure returns one [*net.OpError] for a dial of several addresses. That
// one of them has no route says the least.
func bestFailure(network string, err error) error {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		failures := joined.Unwrap()
		err = failures[max(0, slices.IndexFunc(failures, func(err error) bool { return !errors.Is(err, syscall.ENETUNREACH) }))]
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return failure
	}
	return &net.OpError{Op: "dial", Net: network, Err: err}
}

// DialTCP connects with the given settings in place of the stack's, or with
// the stack's if they are nil. The context bounds the handshake alone.
func (s *Stack) DialTCP(ctx context.Context, remote netip.AddrPort, settings *TCP) (*Conn, error) {
	return s.dialTCP(ctx, tcpip.FullAddress{}, remote, settings)
}

func init() { basestack.DialFrom = dialFrom }

// dialFrom implements [basestack.DialFrom].
func dialFrom(ctx context.Context, public basestack.PublicStack, network string, source tcpip.FullAddress, remote netip.AddrPort) (conn net.Conn, err error) {
	s := public.(*Stack)
	switch network {
	case "tcp":
		conn, err = s.dialTCP(ctx, source, remote, nil)
	case "udp":
		conn, err = s.dialUDP(ctx, source.NIC, addrPort(source.Addr, source.Port), remote)
	default:
		err = &net.OpError{Op: "dial", Net: network, Err: net.UnknownNetworkError(network)}
	}
	if err != nil {
		return nil, err
	}
	return conn, nil
}

func (s *Stack) dialTCP(ctx context.Context, source tcpip.FullAddress, remote netip.AddrPort, settings *TCP) (*Conn, error) {
	conn, err := s.dial(ctx, source, remote, settings)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: net.TCPAddrFromAddrPort(remote), Err: err}
	}
	return conn, nil
}

func (s *Stack) dial(ctx context.Context, source tcpip.FullAddress, remote netip.AddrPort, settings *TCP) (*Conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	full, family, err := s.destination(remote)
	if err != nil {
		return nil, err
	}
	queue, endpoint, err := s.open(tcp.ProtocolNumber, family, settings, func(endpoint tcpip.Endpoint) tcpip.Error {
		err := connect(endpoint, source, full)
		if _, started := err.(*tcpip.ErrConnectStarted); started {
			return nil
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	conn, err := NewConn(queue, endpoint)
	if err == nil {
		err = conn.awaitHandshake(ctx)
	}
	if err != nil {
		endpoint.Close()
		return nil, err
	}
	return conn, nil
}

// connect binds the endpoint first, unless from is zero.
func connect(endpoint tcpip.Endpoint, from, to tcpip.FullAddress) tcpip.Error {
	if from != (tcpip.FullAddress{}) {
		if err := endpoint.Bind(from); err != nil {
			return err
		}
	}
	return endpoint.Connect(to)
}

// open makes an endpoint and has start connect it or make it listen. Only TCP has settings.
func (s *Stack) open(transport tcpip.TransportProtocolNumber, family tcpip.NetworkProtocolNumber, settings *TCP, start func(tcpip.Endpoint) tcpip.Error) (*waiter.Queue, tcpip.Endpoint, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		return nil, nil, net.ErrClosed
	}
	queue := new(waiter.Queue)
	endpoint, refusal := s.gvisor.NewEndpoint(transport, family, queue)
	if refusal != nil {
		return nil, nil, netError(refusal)
	}
	var err error
	if settings != nil {
		// Extend has seen that this gVisor is patched.
		err = endpoint.(bridge.Endpoint).SetExtensions(*settings)
	}
	if err == nil {
		err = netError(start(endpoint))
	}
	if err != nil {
		endpoint.Close()
		return nil, nil, err
	}
	return queue, endpoint, nil
}

func (c *Conn) awaitHandshake(ctx context.Context) error {
	for {
		switch c.state() {
		case tcp.StateConnecting, tcp.StateSynSent, tcp.StateSynRecv:
		default:
			return c.checkFailure()
		}
		select {
		case <-c.calls.writing.wakeup:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
