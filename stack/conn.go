package stack

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Conn is a TCP connection, and a [net.Conn].
//
// Its errors are package net's: test them with [errors.Is] against
// [os.ErrDeadlineExceeded], [net.ErrClosed], [syscall.ECONNRESET] and
// [syscall.ETIMEDOUT]. Closing the stack gives [syscall.ECONNABORTED]. Once the
// connection has failed, every Write gives the cause, and so does every Read
// after the data that had arrived: never [io.EOF].
type Conn struct {
	endpoint      tcpip.Endpoint
	extensions    bridge.Endpoint
	local, remote netip.AddrPort
	calls         *calls
	closed        chan struct{}

	// gVisor tells one caller why a connection failed, and the rest that it is
	// closed. So mu spans each call that may be told, until failure is stored.
	mu      sync.Mutex
	failure error
}

// NewConn wraps a connected TCP endpoint and its queue, such as those of a
// tcp.ForwarderRequest. The Conn owns the endpoint from then on.
func NewConn(queue *waiter.Queue, endpoint tcpip.Endpoint) (*Conn, error) {
	if _, ok := endpoint.(*tcp.Endpoint); !ok || queue == nil {
		return nil, errors.New("NewConn needs a TCP endpoint, and the queue that it was made with")
	}
	extensions, ok := endpoint.(bridge.Endpoint)
	if !ok {
		return nil, ErrUnpatched
	}
	// Unlike GetRemoteAddress, Info still answers after a reset.
	id := endpoint.Info().(*gvisorstack.TransportEndpointInfo).ID
	return &Conn{
		endpoint:   endpoint,
		extensions: extensions,
		local:      addrPort(id.LocalAddress, id.LocalPort),
		remote:     addrPort(id.RemoteAddress, id.RemotePort),
		calls:      newCalls(queue),
		closed:     make(chan struct{}),
	}, nil
}

// Read implements [net.Conn]. The receive buffer grows with the rate of reading.
func (c *Conn) Read(p []byte) (int, error) {
	var n int
	err := c.retry(c.calls.reading, func() tcpip.Error {
		if len(p) == 0 {
			return nil
		}
		into := tcpip.SliceWriter(p)
		result, err := c.endpoint.Read(&into, tcpip.ReadOptions{})
		n = result.Count
		return err
	})
	if errors.Is(err, io.EOF) {
		return 0, io.EOF
	}
	if n > 0 {
		c.endpoint.ModerateRecvBuf(n)
	}
	return n, c.opError("read", err)
}

// Write implements [net.Conn].
func (c *Conn) Write(p []byte) (int, error) {
	var (
		written int
		rest    bytes.Reader
	)
	err := c.retry(c.calls.writing, func() tcpip.Error {
		for {
			rest.Reset(p[written:])
			n, err := c.endpoint.Write(&rest, tcpip.WriteOptions{})
			written += int(n)
			if err != nil || written == len(p) {
				return err
			}
		}
	})
	return written, c.opError("write", err)
}

// retry repeats a call to the endpoint for as long as that would block.
func (c *Conn) retry(d *direction, call func() tcpip.Error) error {
	return c.calls.retry(d, func() (bool, error) { return c.try(call) })
}

// try makes one call to the endpoint, and reports whether it needs no other.
func (c *Conn) try(call func() tcpip.Error) (done bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	answer := call()
	switch {
	case answer == nil:
		return true, nil
	case wouldBlock(answer):
		return false, nil
	case c.calls.closing.Load():
		return true, net.ErrClosed
	}
	err = netError(answer)
	switch answer.(type) {
	case *tcpip.ErrClosedForReceive:
		err = io.EOF
	case *tcpip.ErrClosedForSend, *tcpip.ErrNotConnected:
	default:
		if c.failure == nil && c.state() == tcp.StateError {
			c.failure = err
		}
	}
	if failure := c.checkFailureLocked(); failure != nil {
		return true, failure
	}
	return true, err
}

// checkFailure returns why the connection failed, or nil if it has not.
func (c *Conn) checkFailure() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.checkFailureLocked()
}

func (c *Conn) checkFailureLocked() error {
	if c.failure != nil {
		return c.failure
	}
	switch c.state() {
	case tcp.StateError:
		c.failure = netError(c.endpoint.LastError())
		if c.failure == nil {
			// The program took the cause through Endpoint.
			c.failure = syscall.ECONNABORTED
		}
	case tcp.StateClose:
		// This is how gVisor records a reset that follows the peer's FIN.
		if _, reset := c.endpoint.LastError().(*tcpip.ErrAborted); reset {
			c.failure = syscall.ECONNRESET
		}
	default:
	}
	return c.failure
}

func (c *Conn) state() tcp.EndpointState { return tcp.EndpointState(c.endpoint.State()) }

// Close implements [net.Conn]. What was written is still delivered, unless
// data from the peer lies unread: then the connection is reset, as on Linux.
func (c *Conn) Close() error {
	if !c.beginClose() {
		return c.opError("close", net.ErrClosed)
	}
	c.endpoint.Close()
	return nil
}

// Abort closes the connection with a reset, and drops what is not yet
// delivered. After Close it does nothing.
func (c *Conn) Abort() {
	if c.beginClose() {
		c.endpoint.Abort()
		c.endpoint.Close()
	}
}

// beginClose ends the blocked calls, and reports whether it is the first to.
func (c *Conn) beginClose() bool {
	first := c.calls.close()
	if first {
		close(c.closed)
	}
	return first
}

// CloseWrite sends a FIN after what was written. Reading goes on.
func (c *Conn) CloseWrite() error { return c.shutdown(tcpip.ShutdownWrite) }

// CloseRead makes Read give [io.EOF] after the data that has arrived.
func (c *Conn) CloseRead() error { return c.shutdown(tcpip.ShutdownRead) }

func (c *Conn) shutdown(how tcpip.ShutdownFlags) error {
	if c.calls.closing.Load() {
		return c.opError("close", net.ErrClosed)
	}
	_, err := c.try(func() tcpip.Error { return c.endpoint.Shutdown(how) })
	return c.opError("close", err)
}

// LocalAddr returns this end's address, a [*net.TCPAddr].
func (c *Conn) LocalAddr() net.Addr { return net.TCPAddrFromAddrPort(c.local) }

// RemoteAddr returns the peer's address, a [*net.TCPAddr].
func (c *Conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.remote) }

// SetDeadline implements [net.Conn].
func (c *Conn) SetDeadline(t time.Time) error {
	return c.opError("set", c.calls.setDeadline(t, c.calls.reading, c.calls.writing))
}

// SetReadDeadline implements [net.Conn].
func (c *Conn) SetReadDeadline(t time.Time) error {
	return c.opError("set", c.calls.setDeadline(t, c.calls.reading))
}

// SetWriteDeadline implements [net.Conn].
func (c *Conn) SetWriteDeadline(t time.Time) error {
	return c.opError("set", c.calls.setDeadline(t, c.calls.writing))
}

// Endpoint returns gVisor's endpoint, for socket options and counters.
func (c *Conn) Endpoint() tcpip.Endpoint { return c.endpoint }

func (c *Conn) opError(op string, err error) error {
	if err == nil {
		return nil
	}
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}
