package stack

import (
	"cmp"
	"context"
	"errors"
	"net"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
)

// What a zero field of [net.KeepAliveConfig] stands for.
const (
	defaultKeepAliveTime  = 15 * time.Second
	defaultKeepAliveCount = 9
)

// Info returns a snapshot of the connection.
func (c *Conn) Info() ConnInfo { return c.extensions.ExtensionInfo() }

// Settings returns the connection's settings.
func (c *Conn) Settings() TCP { return c.extensions.Extensions() }

// Configure replaces the connection's settings, so start from [Conn.Settings].
// A new advertised timeout is sent to the peer. The handshake has settled
// Plain, LMDR and ECN, and a change to one of them is an error.
func (c *Conn) Configure(settings TCP) error {
	if c.calls.closing.Load() {
		return c.opError("set", net.ErrClosed)
	}
	return c.opError("set", c.extensions.SetExtensions(settings))
}

// SetKeepAlive sets up keep-alive probes, which are off at first. As in package
// net, a zero field means 15 seconds or 9 probes, and a negative one no change.
func (c *Conn) SetKeepAlive(config net.KeepAliveConfig) error {
	if c.calls.closing.Load() {
		return c.opError("set", net.ErrClosed)
	}
	var err tcpip.Error
	if config.Idle >= 0 {
		err = c.endpoint.SetSockOpt(new(tcpip.KeepaliveIdleOption(cmp.Or(config.Idle, defaultKeepAliveTime))))
	}
	if err == nil && config.Interval >= 0 {
		err = c.endpoint.SetSockOpt(new(tcpip.KeepaliveIntervalOption(cmp.Or(config.Interval, defaultKeepAliveTime))))
	}
	if err == nil && config.Count >= 0 {
		err = c.endpoint.SetSockOptInt(tcpip.KeepaliveCountOption, cmp.Or(config.Count, defaultKeepAliveCount))
	}
	if err == nil {
		c.endpoint.SocketOptions().SetKeepAlive(config.Enable)
	}
	return c.opError("set", netError(err))
}

// WaitPeerTimeout returns the user timeout that the peer advertises, as soon
// as that differs from known. Zero stands for none, so pass zero at first and
// the last result from then on. It fails when the context or the connection
// ends, and at once on a plain connection.
func (c *Conn) WaitPeerTimeout(ctx context.Context, known time.Duration) (time.Duration, error) {
	for !c.calls.closing.Load() {
		// The channel is taken first, so no change can slip in between.
		changed := c.extensions.PeerTimeoutChanged()
		if remote := c.Info().UTO.Remote; remote != known {
			return remote, nil
		}
		if changed == nil {
			return known, c.opError("wait", c.whyNoPeerTimeout())
		}
		select {
		case <-changed:
		case <-c.closed:
		case <-ctx.Done():
			return known, c.opError("wait", ctx.Err())
		}
	}
	return known, c.opError("wait", net.ErrClosed)
}

func (c *Conn) whyNoPeerTimeout() error {
	if c.Settings().Plain {
		return errors.New("a connection with stock TCP (Plain) never learns the peer's timeout: turn UTO on before the handshake")
	}
	if failure := c.checkFailure(); failure != nil {
		return failure
	}
	return net.ErrClosed
}
