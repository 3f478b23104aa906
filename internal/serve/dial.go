package serve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/stack"
)

// dialStack opens the far side of a forward or of a SOCKS client.
func (rs *relays) dialStack(ctx context.Context, remote netip.AddrPort) (relay.Conn, error) {
	return rs.bounded(ctx, func(ctx context.Context) (relay.Conn, error) {
		c, err := rs.dial(ctx, "tcp", remote)
		if err != nil {
			return nil, err
		}
		return rs.newStackConn(c.(*stack.Conn)), nil
	})
}

// bounded holds a dial to the user timeout, which TCP itself applies only once
// the connection is open.
func (rs *relays) bounded(ctx context.Context, dial relay.Dialer) (relay.Conn, error) {
	limit := rs.config.Stack.TCP.UserTimeout
	if limit == 0 {
		return dial(ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	c, err := dial(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("no answer within the --user-timeout of %v: %w", limit, err)
	}
	return c, err
}

// dial connects through the stack, by "tcp" or "udp".
func (rs *relays) dial(ctx context.Context, network string, remote netip.AddrPort) (net.Conn, error) {
	if err := rs.config.checkDial(remote.Addr()); err != nil {
		return nil, err
	}
	if rs.gateway != nil {
		return rs.gateway.Dial(ctx, network, remote)
	}
	return basestack.DialFrom(ctx, rs.stack, network, tcpip.FullAddress{}, remote)
}
