package stack

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/uto-stack/uto-stack/internal/basestack"
)

// ListenPacket is [net.ListenPacket] on the stack. The network is "udp", "udp4" or
// "udp6", and the address is as for [Stack.Listen]. The socket is a [*UDPConn].
func (s *Stack) ListenPacket(network, address string) (net.PacketConn, error) {
	local, err := parseLocal(network, address, "udp")
	if err != nil {
		return nil, err
	}
	conn, err := s.listenUDP(network, local)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// ListenUDP opens a socket that exchanges datagrams with any peer. An unspecified or
// zero address takes both families, and port zero picks a free one.
func (s *Stack) ListenUDP(local netip.AddrPort) (*UDPConn, error) { return s.listenUDP("udp", local) }

// DialUDP opens a socket that exchanges datagrams with one peer. The stack chooses
// whatever part of the local address is zero.
func (s *Stack) DialUDP(local, remote netip.AddrPort) (*UDPConn, error) {
	return s.dialUDP(context.Background(), 0, local, remote)
}

func (s *Stack) listenUDP(network string, local netip.AddrPort) (*UDPConn, error) {
	addr := s.localAddr(network, local.Addr())
	conn, err := s.openUDP(basestack.Protocol(addr), local, func(endpoint tcpip.Endpoint, from tcpip.FullAddress) tcpip.Error {
		endpoint.SocketOptions().SetV6Only(network == "udp6")
		return endpoint.Bind(from)
	})
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Addr: net.UDPAddrFromAddrPort(local), Err: err}
	}
	conn.local = netip.AddrPortFrom(addr, conn.local.Port())
	return conn, nil
}

// dialUDP binds to the link nic, unless that is zero.
func (s *Stack) dialUDP(ctx context.Context, nic tcpip.NICID, local, remote netip.AddrPort) (*UDPConn, error) {
	fail := func(err error) (*UDPConn, error) {
		return nil, &net.OpError{Op: "dial", Net: "udp", Addr: net.UDPAddrFromAddrPort(remote), Err: err}
	}
	to, family, err := s.destination(remote)
	switch {
	case err != nil:
		return fail(err)
	case ctx.Err() != nil:
		return fail(ctx.Err())
	case !isWildcard(local.Addr()) && basestack.Protocol(local.Addr().Unmap()) != family:
		return fail(&net.AddrError{Addr: local.String(), Err: "the local address is not in the peer's family"})
	}
	conn, err := s.openUDP(family, local, func(endpoint tcpip.Endpoint, from tcpip.FullAddress) tcpip.Error {
		from.NIC = cmp.Or(nic, from.NIC)
		return connect(endpoint, from, to)
	})
	if err != nil {
		return fail(err)
	}
	conn.remote = s.zoned(to)
	return conn, nil
}

// openUDP makes a socket, and has start bind or connect it.
func (s *Stack) openUDP(family tcpip.NetworkProtocolNumber, local netip.AddrPort, start func(tcpip.Endpoint, tcpip.FullAddress) tcpip.Error) (*UDPConn, error) {
	if s.gvisor.TransportProtocolInstance(udp.ProtocolNumber) == nil {
		return nil, errors.New("the stack has no UDP: build it with udp.NewProtocol among its transport protocols")
	}
	from, err := s.fullAddress(local)
	if err != nil {
		return nil, err
	}
	queue, endpoint, err := s.open(udp.ProtocolNumber, family, nil, func(endpoint tcpip.Endpoint) (err tcpip.Error) {
		endpoint.SocketOptions().SetBroadcast(true) // as package net does
		err = start(endpoint, from)
		if err == nil {
			from, err = endpoint.GetLocalAddress()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return &UDPConn{stack: s, endpoint: endpoint, calls: newCalls(queue), local: s.zoned(from)}, nil
}
