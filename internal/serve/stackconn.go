package serve

import (
	"context"
	"net"
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/serve/relay"
	"github.com/uto-stack/uto-stack/stack"
)

// stackConn is a connection of the stack as one side of a relay.
type stackConn struct {
	*stack.Conn
	writeClosed atomic.Bool
}

func newStackConn(c *stack.Conn, keepAlive time.Duration) *stackConn {
	if keepAlive > 0 {
		// It fails only on a closed connection, which the relay reports.
		_ = c.SetKeepAlive(net.KeepAliveConfig{Enable: true, Idle: keepAlive, Interval: keepAlive})
	}
	return &stackConn{Conn: c}
}

func (c *stackConn) CloseWrite() error {
	c.writeClosed.Store(true)
	return c.Conn.CloseWrite()
}

// Broken allows for gVisor's way with a reset that follows the peer's FIN: it
// leads to CLOSED, which a clean end reaches only after our own FIN.
func (c *stackConn) Broken() bool {
	state := c.state()
	return state == tcp.StateError || state == tcp.StateClose && !c.writeClosed.Load()
}

func (c *stackConn) Delivered() bool {
	state := c.state()
	return state == tcp.StateFinWait2 || state == tcp.StateTimeWait || state == tcp.StateClose
}

func (c *stackConn) state() tcp.EndpointState { return tcp.EndpointState(c.Endpoint().State()) }

type stackListener struct {
	*stack.Listener
	keepAlive time.Duration
}

func (l stackListener) Accept() (relay.Conn, error) {
	c, err := l.AcceptTCP(context.Background())
	if err != nil {
		return nil, err
	}
	return newStackConn(c, l.keepAlive), nil
}
