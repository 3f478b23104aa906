package serve

import (
	"context"
	"net"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/stack"
)

// stackConn is a connection of the stack whose memory is metered.
type stackConn struct {
	*relay.StackConn
	meter *meter
	// first is the byte that AwaitData has read, if hasFirst.
	first    [1]byte
	hasFirst bool
}

func (rs *relays) newStackConn(c *stack.Conn) *stackConn {
	if keepAlive := rs.config.KeepAlive; keepAlive > 0 {
		// It fails only on a closed connection, which the relay reports.
		_ = c.SetKeepAlive(net.KeepAliveConfig{Enable: true, Idle: keepAlive, Interval: keepAlive})
	}
	return &stackConn{StackConn: &relay.StackConn{Conn: c}, meter: newMeter(c.Endpoint().(meteredEndpoint), rs.accountOf(addrOf(c.RemoteAddr())))}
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
	return c.StackConn.Read(p)
}

func (c *stackConn) Write(p []byte) (int, error) {
	c.meter.writing(len(p))
	defer c.meter.writing(0)
	return c.Conn.Write(p)
}

func (c *stackConn) ChunkSize() int { return int(c.meter.account.bufferSize()) }

func (c *stackConn) Abort() {
	c.Conn.Abort()
	c.meter.close(false)
}

func (c *stackConn) Close() error {
	defer c.meter.close(c.State() == tcp.StateTimeWait)
	return c.Conn.Close()
}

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
