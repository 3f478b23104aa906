package stack

import (
	"context"
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/basestack"
)

// DialContext connects with the stack's settings, and fits http.Transport. The
// network is "tcp", "tcp4" or "tcp6", and the host an IP address or
// "localhost". The connection is a [*Conn].
func (s *Stack) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	remote, err := parseAddress(network, address)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	if !remote.Addr().IsValid() {
		remote = netip.AddrPortFrom(loopbackAddr(network == "tcp6"), remote.Port())
	}
	conn, err := s.DialTCP(ctx, remote, nil)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// DialTCP connects with the given settings in place of the stack's, or with
// the stack's if they are nil. The context bounds the handshake alone.
func (s *Stack) DialTCP(ctx context.Context, remote netip.AddrPort, settings *TCP) (*Conn, error) {
	conn, err := s.dial(ctx, remote, settings)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: net.TCPAddrFromAddrPort(remote), Err: err}
	}
	return conn, nil
}

func (s *Stack) dial(ctx context.Context, remote netip.AddrPort, settings *TCP) (*Conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	addr := remote.Addr().Unmap()
	switch {
	case !addr.IsValid():
		return nil, &net.AddrError{Err: "missing address"}
	case addr.IsUnspecified():
		// As in package net, so that a wildcard listener's address can be dialled.
		addr = loopbackAddr(addr.Is6())
	}
	full, err := s.fullAddress(netip.AddrPortFrom(addr, remote.Port()))
	if err != nil {
		return nil, err
	}
	queue, endpoint, err := s.open(basestack.Protocol(addr), settings, func(endpoint tcpip.Endpoint) tcpip.Error {
		err := basestack.Connect(ctx, endpoint, full)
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

// open makes a TCP endpoint and has start connect it or make it listen.
func (s *Stack) open(family tcpip.NetworkProtocolNumber, settings *TCP, start func(tcpip.Endpoint) tcpip.Error) (*waiter.Queue, tcpip.Endpoint, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		return nil, nil, net.ErrClosed
	}
	queue := new(waiter.Queue)
	endpoint, refusal := s.gvisor.NewEndpoint(tcp.ProtocolNumber, family, queue)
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
		case <-c.writing.wakeup:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
