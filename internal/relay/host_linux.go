package relay

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

type hostConn struct {
	*net.TCPConn
	writeClosed atomic.Bool
	// finished is set if the peer's whole stream arrived before ours ended.
	finished atomic.Bool

	// A socket reports its failure once, and a Read then sees an ordinary end of file.
	// So writing spans each Write, until failed says whether it got that report.
	writing sync.Mutex
	failed  bool

	// reading keeps the reserve and the socket's data in order.
	reading sync.Mutex
	reserve reserve
	// unread fires while nobody reads the socket.
	unread *time.Timer
	// unreadFor is the time until it next does.
	unreadFor time.Duration
}

// newHostConn makes a reset the way that c ends unless Close says otherwise,
// so that a killed process does not pass for a finished stream either.
func newHostConn(c *net.TCPConn, reserves *Limit) *hostConn {
	_ = c.SetLinger(0) // fails only on a dead socket, which the first Read reports
	h := &hostConn{TCPConn: c, reserve: reserve{shared: reserves}}
	h.reading.Lock()
	defer h.reading.Unlock()
	h.unread = time.AfterFunc(checkInterval, h.fillReserve)
	return h
}

func (c *hostConn) AwaitData() {
	c.reading.Lock()
	defer c.reading.Unlock()
	if raw, err := c.SyscallConn(); err == nil && len(c.reserve.chunks) == 0 {
		c.unread.Stop()
		_ = raw.Read(func(fd uintptr) bool { return poll(int(fd), unix.POLLIN) != 0 }) // Read meets the same error.
	}
}

// poll returns the events that hold now.
func poll(fd int, events int16) int16 {
	fds := []unix.PollFd{{Fd: int32(fd), Events: events}}
	for {
		if _, err := unix.Poll(fds, 0); err != unix.EINTR {
			return fds[0].Revents
		}
	}
}

func (c *hostConn) Read(p []byte) (int, error) {
	c.reading.Lock()
	defer c.reading.Unlock()
	if len(c.reserve.chunks) > 0 {
		return c.reserve.read(p), nil
	}
	c.unread.Stop()
	n, err := c.TCPConn.Read(p)
	if err == nil {
		c.unreadFor = checkInterval
		c.unread.Reset(c.unreadFor)
	}
	if errors.Is(err, io.EOF) && c.info().closed { // No Write waits on a closed socket.
		c.writing.Lock()
		defer c.writing.Unlock()
		if c.failed {
			err = errBroken
		}
	}
	return n, err
}

func (c *hostConn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	n, err := c.TCPConn.Write(p)
	// Linux gives EPIPE for a reset that follows the peer's FIN, and for a failure that it has reported.
	c.failed = c.failed || err != nil && !errors.Is(err, unix.EPIPE)
	return n, err
}

// fillReserve reads only data that has arrived, so that an error or the end of
// the stream is left for Read.
func (c *hostConn) fillReserve() {
	c.reading.Lock()
	defer c.reading.Unlock()
	peer := sync.OnceValue(func() peerState { return findPeer(c.TCPConn) })
	c.inspect(func(fd int) {
		read := func(p []byte) int { n, _ := unix.Read(fd, p); return n }
		for moved := 0; moved < readAhead(readSocketInfo(fd), peer, orphanPatience()); {
			n := c.reserve.fill(read)
			if n == 0 {
				break
			}
			moved += n
		}
		// All relays take turns at findPeer, so those that stall for long must ask seldom.
		c.unreadFor = max(checkInterval, min(2*c.unreadFor, orphanPatience()/16))
		c.unread.Reset(c.unreadFor)
	})
}

func (c *hostConn) Abort() { _ = c.release() }

func (c *hostConn) release() error {
	err := c.TCPConn.Close() // This ends a Read, which holds the lock.
	c.reading.Lock()
	defer c.reading.Unlock()
	c.unread.Stop()
	c.reserve.discard()
	return err
}

func (c *hostConn) Close() error {
	_ = c.SetLinger(-1)
	return c.release()
}

func (c *hostConn) CloseWrite() error {
	c.finished.Store(c.info().finReceived)
	c.writeClosed.Store(true)
	return c.TCPConn.CloseWrite()
}

// Broken uses poll, which leaves a pending error in place. Once the error is
// taken a hang-up remains, and that is clean only if we had closed our half.
//
// A peer that has closed is forgotten after a minute, and then answers our FIN
// with a reset. That must not cost the data which is still to be read.
func (c *hostConn) Broken() bool {
	if c.finished.Load() {
		return false
	}
	var events int16
	open := c.inspect(func(fd int) { events = poll(fd, 0) })
	return !open || events&unix.POLLERR != 0 || events&unix.POLLHUP != 0 && !c.writeClosed.Load()
}

func (c *hostConn) Delivered() bool { return c.Unacknowledged() == 0 || c.info().closed }

func (c *hostConn) Unacknowledged() (n int) {
	c.inspect(func(fd int) { n, _ = unix.IoctlGetInt(fd, unix.TIOCOUTQ) })
	return n
}

// abandoned reports whether the peer's program has closed its socket, and has
// left nothing to pass on.
func (c *hostConn) abandoned() bool {
	c.reading.Lock()
	defer c.reading.Unlock()
	own := c.info()
	return own.finReceived && own.unread == 0 && len(c.reserve.chunks) == 0 && findPeer(c.TCPConn) == peerOrphan
}

func (c *hostConn) info() (own socketInfo) {
	c.inspect(func(fd int) { own = readSocketInfo(fd) })
	return own
}

// inspect runs f on the descriptor, and reports whether there still is one.
func (c *hostConn) inspect(f func(fd int)) bool {
	raw, err := c.SyscallConn()
	return err == nil && raw.Control(func(fd uintptr) { f(int(fd)) }) == nil
}
