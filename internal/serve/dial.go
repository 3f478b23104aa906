package serve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/uto-stack/uto-stack/internal/relay"
)

// dialStack opens the far side of a forward or of a SOCKS client.
func (rs *relays) dialStack(ctx context.Context, remote netip.AddrPort) (relay.Conn, error) {
	if err := rs.config.checkDial(remote.Addr()); err != nil {
		return nil, err
	}
	return rs.bounded(ctx, func(ctx context.Context) (relay.Conn, error) {
		c, err := rs.stack.DialTCP(rs.withSource(ctx, remote.Addr()), remote, nil)
		if err != nil {
			return nil, err
		}
		return rs.newStackConn(c), nil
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

// dialDNS reaches a DNS server through the stack.
func (rs *relays) dialDNS(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
	if err := rs.config.checkDial(server.Addr()); err != nil {
		return nil, err
	}
	return rs.stack.DialContext(rs.withSource(ctx, server.Addr()), network, server.String())
}
