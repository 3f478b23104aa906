//go:build !linux

package relay

import (
	"net"
	"sync/atomic"
)

// hostConn cannot ask these systems about a socket that nobody reads. So a failure shows only at a
// Read or a Write, and there is no reserve.
type hostConn struct {
	*net.TCPConn
	failed atomic.Bool
}

// newHostConn makes a reset the way that c ends unless Close says otherwise.
func newHostConn(c *net.TCPConn, _ *Limit) *hostConn {
	_ = c.SetLinger(0) // fails only on a dead socket, which the first Read reports
	return &hostConn{TCPConn: c}
}

func (c *hostConn) Write(p []byte) (int, error) {
	n, err := c.TCPConn.Write(p)
	if err != nil {
		c.failed.Store(true)
	}
	return n, err
}

func (c *hostConn) Close() error {
	_ = c.SetLinger(-1)
	return c.TCPConn.Close()
}

func (c *hostConn) Abort()            { _ = c.TCPConn.Close() }
func (c *hostConn) Broken() bool      { return c.failed.Load() }
func (*hostConn) Delivered() bool     { return true }
func (*hostConn) Unacknowledged() int { return 0 }
