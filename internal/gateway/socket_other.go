//go:build !linux

package gateway

import (
	"errors"
	"math"
	"net"
	"net/netip"
	"os"
)

// hostSocket is a mapping's socket on the host. Here it passes on no ICMP error, keeps no port's parity, and ignores Don't Fragment.
type hostSocket struct{ *net.UDPConn }

func listenOnHost(inside netip.AddrPort) (*hostSocket, error) {
	network := "udp4"
	if inside.Addr().Is6() {
		network = "udp6"
	}
	c, err := net.ListenUDP(network, nil)
	if err != nil {
		return nil, err
	}
	return &hostSocket{c}, nil
}

func (s *hostSocket) send(to netip.AddrPort, data []byte, _ bool) error {
	_, err := s.WriteToUDPAddrPort(data, to)
	return err
}

// receive passes on datagrams, until the socket closes or its deadline passes.
func (s *hostSocket) receive(deliver func(netip.AddrPort, []byte, *icmpError)) error {
	buffer := datagrams.Get().(*[math.MaxUint16]byte)
	defer datagrams.Put(buffer)
	for {
		n, from, err := s.ReadFromUDPAddrPort(buffer[:])
		if errors.Is(err, net.ErrClosed) || errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		} else if err == nil {
			deliver(netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), buffer[:n], nil)
		}
	}
}
