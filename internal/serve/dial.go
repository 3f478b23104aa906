package serve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/serve/relay"
)

// dialStack opens the far side of a forward or of a SOCKS client.
func (rs *relays) dialStack(ctx context.Context, remote netip.AddrPort) (relay.Conn, error) {
	return rs.bounded(ctx, func(ctx context.Context) (relay.Conn, error) {
		c, err := rs.stack.DialTCP(ctx, remote, nil)
		if err != nil {
			return nil, err
		}
		return newStackConn(c, rs.config.KeepAlive), nil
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
	if network == "tcp" {
		return rs.stack.DialContext(ctx, network, server.String())
	}
	remote := tcpip.FullAddress{Addr: tcpip.AddrFromSlice(server.Addr().AsSlice()), Port: server.Port()}
	c, err := gonet.DialUDP(rs.stack.GVisor(), nil, &remote, basestack.Protocol(server.Addr()))
	if err != nil {
		return nil, err
	}
	return c, nil
}
