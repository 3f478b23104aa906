package relay

import (
	"errors"
	"io"
	"sync/atomic"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/stack"
)

// StackConn is a connection of our stack as a [Conn].
type StackConn struct {
	*stack.Conn
	writeClosed atomic.Bool
	// finished is set if the peer's whole stream arrived before ours ended. A
	// peer that has forgotten the connection resets it then, which must not cost
	// the data that is still to be read.
	finished atomic.Bool
	// hadError is set once the endpoint has given its error, which it does only once.
	hadError atomic.Bool
}

func (c *StackConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	// Only a reset that follows the peer's FIN leads to CLOSED.
	if errors.Is(err, syscall.ECONNRESET) && (c.finished.Load() || c.State() == tcp.StateClose) {
		c.hadError.Store(true)
		err = io.EOF
	}
	return n, err
}

// CloseWrite implements [Conn].
func (c *StackConn) CloseWrite() error {
	c.finished.Store(c.State() == tcp.StateCloseWait)
	c.writeClosed.Store(true)
	return c.Conn.CloseWrite()
}

// Broken allows for gVisor's way with a reset that follows the peer's FIN: it
// leads to CLOSED, which a clean end reaches only after our own FIN.
func (c *StackConn) Broken() bool {
	state := c.State()
	return state == tcp.StateError && !c.finished.Load() || state == tcp.StateClose && !c.writeClosed.Load()
}

// Delivered implements [Conn].
func (c *StackConn) Delivered() bool {
	state := c.State()
	return state == tcp.StateFinWait2 || state == tcp.StateTimeWait || state == tcp.StateClose || state == tcp.StateError
}

// EndedInError differs from Broken in that it counts a reset after both FINs. It
// takes the endpoint's error, so it is only for a connection that is no longer read.
func (c *StackConn) EndedInError() bool {
	if c.State() == tcp.StateError || c.State() == tcp.StateClose && c.Endpoint().LastError() != nil {
		c.hadError.Store(true)
	}
	return c.hadError.Load()
}

// Unacknowledged implements [Conn].
func (c *StackConn) Unacknowledged() int {
	return c.Endpoint().(interface{ SendQueueBytes() int }).SendQueueBytes()
}

// State returns TCP's state.
func (c *StackConn) State() tcp.EndpointState { return tcp.EndpointState(c.Endpoint().State()) }
