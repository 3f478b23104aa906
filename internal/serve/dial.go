package serve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/serve/relay"
)

// dialStack opens the far side of a forward or of a SOCKS client.
func (rs *relays) dialStack(ctx context.Context, remote netip.AddrPort) (relay.Conn, error) {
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
	ctx = rs.withSource(ctx, server.Addr())
	if network == "tcp" {
		return rs.stack.DialContext(ctx, network, server.String())
	}
	remote := tcpip.FullAddress{Addr: tcpip.AddrFromSlice(server.Addr().AsSlice()), Port: server.Port()}
	// gonet's Read waits for data alone, and would miss that the port is closed.
	var events, reader waiter.Queue
	wake := waiter.NewFunctionEntry(waiter.ReadableEvents|waiter.EventErr, func(waiter.EventMask) { reader.Notify(waiter.ReadableEvents) })
	events.EventRegister(&wake)
	endpoint, err := rs.stack.GVisor().NewEndpoint(udp.ProtocolNumber, basestack.Protocol(server.Addr()), &events)
	if err != nil {
		return nil, errors.New(err.String())
	}
	if err := basestack.Connect(ctx, endpoint, remote); err != nil {
		endpoint.Close()
		return nil, errors.New(err.String())
	}
	return gonet.NewUDPConn(&reader, endpoint), nil
}
