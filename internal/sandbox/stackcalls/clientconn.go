package stackcalls

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// clientConn is a relay.Conn that makes only the system calls which the sandbox's seccomp
// filter allows. The launcher holds the socket too, and its close is the one that counts.
type clientConn struct {
	*os.File
	address     netip.AddrPort
	writeClosed atomic.Bool
	// finished is set if the client's whole stream arrived before ours ended.
	finished atomic.Bool
	// writing is the size of the Write under way.
	writing atomic.Int64
}

func (c *clientConn) LocalAddr() net.Addr  { return new(net.TCPAddr) }
func (c *clientConn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.address) }
func (c *clientConn) Abort()               { _ = c.Close() }

// Delivered leaves the rest to the host's kernel, which outlasts the sandbox.
func (c *clientConn) Delivered() bool { return true }

// Unacknowledged leaves it to the launcher to wait before a reset.
func (c *clientConn) Unacknowledged() int { return 0 }

// Read allows for a socket that reports its failure once. If a Write got that report, a Read sees an end of file.
func (c *clientConn) Read(p []byte) (int, error) {
	n, err := c.File.Read(p)
	if errors.Is(err, io.EOF) && c.Broken() {
		err = unix.ECONNRESET
	}
	return n, err
}

func (c *clientConn) Write(p []byte) (int, error) {
	c.writing.Store(int64(len(p)))
	defer c.writing.Store(0)
	return c.File.Write(p)
}

func (c *clientConn) CloseWrite() (err error) {
	c.finished.Store(c.poll()&unix.POLLRDHUP != 0)
	c.writeClosed.Store(true)
	closed := c.control(func(fd int) { err = unix.Shutdown(fd, unix.SHUT_WR) })
	return errors.Join(closed, err)
}

// Broken takes a hang-up for clean only if we had closed our half.
func (c *clientConn) Broken() bool {
	events := c.poll()
	return !c.finished.Load() && (events&unix.POLLERR != 0 || events&unix.POLLHUP != 0 && !c.writeClosed.Load())
}

// poll returns the events that hold now. It leaves a pending error in place.
func (c *clientConn) poll() int16 {
	fds := []unix.PollFd{{Events: unix.POLLRDHUP}}
	_ = c.control(func(fd int) {
		fds[0].Fd = int32(fd)
		for err := error(unix.EINTR); errors.Is(err, unix.EINTR); {
			_, err = unix.Poll(fds, 0)
		}
	})
	return fds[0].Revents
}

func (c *clientConn) control(f func(fd int)) error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Control(func(fd uintptr) { f(int(fd)) })
}
