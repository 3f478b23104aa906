package serve

import (
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/stack"
)

// stackConn is a connection of the stack as one side of a relay.
type stackConn struct {
	*stack.Conn
	writeClosed atomic.Bool
	// finished is set if the peer's whole stream arrived before ours ended. A
	// peer that has forgotten the connection resets it then, which must not cost
	// the data that is still to be read.
	finished atomic.Bool
	meter    *meter
	// first is the byte that AwaitData has read, if hasFirst.
	first    [1]byte
	hasFirst bool
}

func (rs *relays) newStackConn(c *stack.Conn) *stackConn {
	if keepAlive := rs.config.KeepAlive; keepAlive > 0 {
		// It fails only on a closed connection, which the relay reports.
		_ = c.SetKeepAlive(net.KeepAliveConfig{Enable: true, Idle: keepAlive, Interval: keepAlive})
	}
	return &stackConn{Conn: c, meter: newMeter(c.Endpoint().(meteredEndpoint), rs.accountOf(addrOf(c.RemoteAddr())))}
}

// AwaitData waits by reading one byte. The connection repeats an error to Read.
func (c *stackConn) AwaitData() {
	c.meter.awaiting()
	if !c.hasFirst && !c.readable() {
		n, _ := c.Conn.Read(c.first[:])
		c.hasFirst = n > 0
	}
}

func (c *stackConn) readable() bool { return c.Endpoint().Readiness(waiter.ReadableEvents) != 0 }

func (c *stackConn) Read(p []byte) (n int, err error) {
	defer func() { c.meter.read(n) }()
	if c.hasFirst && len(p) > 0 {
		p[0], c.hasFirst = c.first[0], false
		if c.readable() {
			n, _ = c.Conn.Read(p[1:])
		}
		return 1 + n, nil
	}
	n, err = c.Conn.Read(p)
	// Only a reset that follows the peer's FIN leads to CLOSED.
	if errors.Is(err, syscall.ECONNRESET) && (c.finished.Load() || c.state() == tcp.StateClose) {
		err = io.EOF
	}
	return n, err
}

func (c *stackConn) Write(p []byte) (int, error) {
	c.meter.writing(len(p))
	defer c.meter.writing(0)
	return c.Conn.Write(p)
}

func (c *stackConn) ChunkSize() int      { return int(c.meter.account.bufferSize()) }
func (c *stackConn) Unacknowledged() int { return c.meter.endpoint.SendQueueBytes() }

func (c *stackConn) Abort() {
	c.Conn.Abort()
	c.meter.close(false)
}

func (c *stackConn) Close() error {
	defer c.meter.close(c.state() == tcp.StateTimeWait)
	return c.Conn.Close()
}

func (c *stackConn) CloseWrite() error {
	c.finished.Store(c.state() == tcp.StateCloseWait)
	c.writeClosed.Store(true)
	return c.Conn.CloseWrite()
}

// Broken allows for gVisor's way with a reset that follows the peer's FIN: it
// leads to CLOSED, which a clean end reaches only after our own FIN.
func (c *stackConn) Broken() bool {
	state := c.state()
	return state == tcp.StateError && !c.finished.Load() || state == tcp.StateClose && !c.writeClosed.Load()
}

func (c *stackConn) Delivered() bool {
	state := c.state()
	return state == tcp.StateFinWait2 || state == tcp.StateTimeWait || state == tcp.StateClose || state == tcp.StateError
}

func (c *stackConn) state() tcp.EndpointState { return tcp.EndpointState(c.Endpoint().State()) }

// acceptor is a listener in the stack.
type acceptor interface {
	AcceptTCP(context.Context) (*stack.Conn, error)
	Addr() net.Addr
	Close() error
}

type stackListener struct {
	acceptor
	relays *relays
}

func (l stackListener) Accept() (relay.Conn, error) {
	c, err := l.AcceptTCP(context.Background())
	if err != nil {
		return nil, err
	}
	return l.relays.newStackConn(c), nil
}
