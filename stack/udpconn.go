package stack

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"

	"github.com/uto-stack/uto-stack/internal/basestack"
)

// UDPConn is a UDP socket: a [net.Conn] and a [net.PacketConn].
//
// As on Linux, a read takes one datagram and drops the part that does not fit. If a
// dialled socket's peer reports that its port is closed, the next read or write gives
// [syscall.ECONNREFUSED], and the socket goes on working. Once the socket or its stack
// is closed, calls give [net.ErrClosed]. Each error is a [*net.OpError].
type UDPConn struct {
	stack    *Stack
	endpoint tcpip.Endpoint
	calls    *calls
	// remote is zero unless the socket was dialled.
	local, remote netip.AddrPort
}

// Read implements [net.Conn].
func (c *UDPConn) Read(p []byte) (int, error) {
	if len(p) == 0 { // In package net this neither waits nor takes a datagram.
		return 0, c.opError("read", c.RemoteAddr(), c.retry(c.calls.reading, func() tcpip.Error { return nil }))
	}
	result, err := c.read(p)
	return result.Count, err
}

// ReadFrom implements [net.PacketConn]. The address is a [*net.UDPAddr].
func (c *UDPConn) ReadFrom(p []byte) (int, net.Addr, error) {
	result, err := c.read(p)
	if err != nil {
		return 0, nil, err
	}
	return min(result.Count, len(p)), net.UDPAddrFromAddrPort(c.stack.zoned(result.RemoteAddr)), nil
}

func (c *UDPConn) read(p []byte) (result tcpip.ReadResult, _ error) {
	into := io.Discard // gVisor takes an empty buffer for a bad one.
	if len(p) > 0 {
		into = new(tcpip.SliceWriter(p))
	}
	err := c.retry(c.calls.reading, func() (err tcpip.Error) {
		result, err = c.endpoint.Read(into, tcpip.ReadOptions{NeedRemoteAddr: true})
		return err
	})
	if err != nil {
		return result, c.opError("read", c.RemoteAddr(), err)
	}
	return result, nil
}

// Write implements [net.Conn], on a socket that was dialled.
func (c *UDPConn) Write(p []byte) (int, error) {
	if err := c.write(p, nil); err != nil {
		return 0, c.opError("write", c.RemoteAddr(), err)
	}
	return len(p), nil
}

// WriteTo implements [net.PacketConn], on a socket that was not dialled. The address
// is a [*net.UDPAddr].
func (c *UDPConn) WriteTo(p []byte, addr net.Addr) (int, error) {
	to, err := c.destination(addr)
	if err == nil {
		err = c.write(p, &to)
	}
	if err != nil {
		return 0, c.opError("write", addr, err)
	}
	return len(p), nil
}

func (c *UDPConn) destination(addr net.Addr) (to tcpip.FullAddress, err error) {
	udpAddr, _ := addr.(*net.UDPAddr)
	switch {
	case c.remote.IsValid():
		return to, net.ErrWriteToConnected
	case udpAddr == nil || udpAddr.Port <= 0 || udpAddr.Port > 0xffff:
		return to, syscall.EINVAL
	}
	own, remote := c.local.Addr(), udpAddr.AddrPort()
	if len(udpAddr.IP) == 0 { // Package net reads that as the unspecified address.
		remote = netip.AddrPortFrom(loopbackAddr(own.Is6()), remote.Port())
	}
	to, family, err := c.stack.destination(remote)
	takesBoth := own == netip.IPv6Unspecified() && !c.endpoint.SocketOptions().GetV6Only()
	if err == nil && family != basestack.Protocol(own) && !takesBoth {
		err = &net.AddrError{Addr: addr.String(), Err: `not in the socket's family: listen on "udp" with no host`}
	}
	return to, err
}

func (c *UDPConn) write(p []byte, to *tcpip.FullAddress) error {
	return c.retry(c.calls.writing, func() tcpip.Error {
		_, err := c.endpoint.Write(bytes.NewReader(p), tcpip.WriteOptions{To: to})
		return err
	})
}

// retry repeats a call to the endpoint for as long as that would block.
func (c *UDPConn) retry(d *direction, call func() tcpip.Error) error {
	return c.calls.retry(d, func() (bool, error) {
		switch err := call(); err.(type) {
		case *tcpip.ErrClosedForReceive, *tcpip.ErrClosedForSend, *tcpip.ErrInvalidEndpointState:
			return true, net.ErrClosed
		default:
			return !wouldBlock(err), netError(err)
		}
	})
}

// Close closes the socket, and ends the calls that wait on it.
func (c *UDPConn) Close() error {
	if !c.calls.close() {
		return c.opError("close", c.RemoteAddr(), net.ErrClosed)
	}
	c.endpoint.Close()
	return nil
}

// LocalAddr returns this end's address, a [*net.UDPAddr].
func (c *UDPConn) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(c.local) }

// RemoteAddr returns the peer's address, a [*net.UDPAddr], or nil if the socket was not dialled.
func (c *UDPConn) RemoteAddr() net.Addr {
	if !c.remote.IsValid() {
		return nil
	}
	return net.UDPAddrFromAddrPort(c.remote)
}

// SetDeadline implements [net.Conn].
func (c *UDPConn) SetDeadline(t time.Time) error {
	return c.opError("set", nil, c.calls.setDeadline(t, c.calls.reading, c.calls.writing))
}

// SetReadDeadline implements [net.Conn].
func (c *UDPConn) SetReadDeadline(t time.Time) error {
	return c.opError("set", nil, c.calls.setDeadline(t, c.calls.reading))
}

// SetWriteDeadline implements [net.Conn].
func (c *UDPConn) SetWriteDeadline(t time.Time) error {
	return c.opError("set", nil, c.calls.setDeadline(t, c.calls.writing))
}

// Endpoint returns gVisor's endpoint, for socket options such as buffer sizes and multicast groups.
func (c *UDPConn) Endpoint() tcpip.Endpoint { return c.endpoint }

func (c *UDPConn) opError(op string, peer net.Addr, err error) error {
	if err == nil {
		return nil
	}
	return &net.OpError{Op: op, Net: "udp", Source: c.LocalAddr(), Addr: peer, Err: err}
}
