package relay

import (
	"context"
	"net"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// noKeepAlive overrides Go's default, which would end a silent connection in
// minutes, whatever timeout the stack's side has agreed on.
const noKeepAlive = -1

// ListenHost listens on the host's own TCP.
func ListenHost(ctx context.Context, address string) (*HostListener, error) {
	l, err := (&net.ListenConfig{KeepAlive: noKeepAlive}).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return &HostListener{l.(*net.TCPListener)}, nil
}

// HostListener is a [Listener] on the host's own TCP.
type HostListener struct{ *net.TCPListener }

// Accept waits for the next connection.
func (l *HostListener) Accept() (Conn, error) {
	c, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	return newHostConn(c), nil
}

// DialHost returns a [Dialer] that reaches address by the host's own TCP.
func DialHost(address string) Dialer {
	return func(ctx context.Context) (Conn, error) {
		c, err := (&net.Dialer{KeepAlive: noKeepAlive}).DialContext(ctx, "tcp", address)
		if err != nil {
			return nil, err
		}
		return newHostConn(c.(*net.TCPConn)), nil
	}
}

type hostConn struct {
	*net.TCPConn
	writeClosed atomic.Bool
}

// newHostConn makes a reset the way that c ends unless Close says otherwise,
// so that a killed process does not pass for a finished stream either.
func newHostConn(c *net.TCPConn) *hostConn {
	_ = c.SetLinger(0) // fails only on a dead socket, which the first Read reports
	return &hostConn{TCPConn: c}
}

func (c *hostConn) Abort() { _ = c.TCPConn.Close() }

func (c *hostConn) Close() error {
	_ = c.SetLinger(-1)
	return c.TCPConn.Close()
}

func (c *hostConn) CloseWrite() error {
	c.writeClosed.Store(true)
	return c.TCPConn.CloseWrite()
}

// Broken uses poll, which leaves a pending error in place. Once the error is
// taken a hang-up remains, and that is clean only if we had closed our half.
func (c *hostConn) Broken() bool {
	var events int16
	open := c.inspect(func(fd int) {
		fds := []unix.PollFd{{Fd: int32(fd)}}
		for {
			if _, err := unix.Poll(fds, 0); err != unix.EINTR {
				break
			}
		}
		events = fds[0].Revents
	})
	return !open || events&unix.POLLERR != 0 || events&unix.POLLHUP != 0 && !c.writeClosed.Load()
}

func (c *hostConn) Delivered() bool {
	var unacknowledged int
	c.inspect(func(fd int) { unacknowledged, _ = unix.IoctlGetInt(fd, unix.TIOCOUTQ) })
	return unacknowledged == 0
}

// inspect runs f on the descriptor, and reports whether there still is one.
func (c *hostConn) inspect(f func(fd int)) bool {
	raw, err := c.SyscallConn()
	return err == nil && raw.Control(func(fd uintptr) { f(int(fd)) }) == nil
}
