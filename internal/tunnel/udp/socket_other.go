//go:build !linux

package udp

import (
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.zx2c4.com/wireguard/conn"
)

var errMarkNeedsLinux = errors.New("FwMark needs Linux: remove that line")

// openSocket has none of Linux's offloads, and answers from the address that the host's route chooses.
type openSocket struct{ conn *net.UDPConn }

// Open implements [conn.Bind].
func (s *Socket) Open(port uint16) ([]conn.ReceiveFunc, uint16, error) {
	c, err := net.ListenUDP("udp", &net.UDPAddr{Port: int(port)})
	if err != nil {
		return nil, 0, explainListen(port, err)
	}
	_, _ = c.SetReadBuffer(socketBuffer), c.SetWriteBuffer(socketBuffer) // The socket works without them.
	s.open.Store(&openSocket{c})
	receive := func(datagrams [][]byte, sizes []int, from []conn.Endpoint) (int, error) {
		// Windows reports a datagram that is too large as an error, and wireguard-go would pause at each.
		for {
			size, remote, err := c.ReadFromUDPAddrPort(datagrams[0])
			if errors.Is(err, net.ErrClosed) {
				return 0, err
			} else if err == nil {
				sizes[0], from[0] = size, To(netip.AddrPortFrom(remote.Addr().Unmap(), remote.Port()))
				return 1, nil
			}
		}
	}
	return []conn.ReceiveFunc{receive}, uint16(c.LocalAddr().(*net.UDPAddr).Port), nil
}

// Send implements [conn.Bind].
func (s *Socket) Send(datagrams [][]byte, to conn.Endpoint) error {
	o := s.open.Load()
	if o == nil {
		return net.ErrClosed
	}
	for _, datagram := range datagrams {
		if _, err := o.conn.WriteToUDPAddrPort(datagram, to.(*endpoint).remote); err != nil {
			return err
		}
	}
	return nil
}

// SetMark implements [conn.Bind].
func (*Socket) SetMark(mark uint32) error { return setMark(nil, mark) }

func setMark(_ syscall.RawConn, mark uint32) error {
	if mark != 0 {
		return errMarkNeedsLinux
	}
	return nil
}
