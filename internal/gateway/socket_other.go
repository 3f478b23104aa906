//go:build !linux

package gateway

import (
	"errors"
	"net"
	"net/netip"
)

// Links need Linux, so elsewhere this package only has to compile.

type hostSocket struct{ *net.UDPConn }

func listenOnHost(netip.AddrPort) (*hostSocket, error)                     { return nil, errors.ErrUnsupported }
func (*hostSocket) send(netip.AddrPort, []byte, bool) error                { return errors.ErrUnsupported }
func (*hostSocket) receive(func(netip.AddrPort, []byte, *icmpError)) error { return net.ErrClosed }
