package stack_test

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/faketime"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/link/loopback"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/stack"
)

func onWire(destination tcpip.Subnet, gateway ...byte) tcpip.Route {
	return tcpip.Route{Destination: destination, Gateway: tcpip.AddrFromSlice(gateway), NIC: 1}
}

func via4(host byte) tcpip.Route { return onWire(header.IPv4EmptySubnet, 10, 0, 0, host) }

func via6(host byte) tcpip.Route { return onWire(header.IPv6EmptySubnet, []byte{0: 0xfd, 15: host}...) }

func (n *network) route(routes ...tcpip.Route) { n.client.GVisor().SetRouteTable(routes) }

func TestNewDefaultRouterIsOneMove(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*network)
		moves  int
	}{
		"new table":       {func(n *network) { n.route(via4(8), via6(7)) }, 1},
		"IPv6 alone":      {func(n *network) { n.route(via4(7), via6(8)) }, 1},
		"replaced":        {func(n *network) { n.client.GVisor().ReplaceRoute(via4(8)) }, 1},
		"both families":   {func(n *network) { n.route(via4(8), via6(7)); n.route(via4(8), via6(8)) }, 1},
		"two in a row":    {func(n *network) { n.route(via4(8)); n.clock.Advance(time.Second); n.route(via4(7)) }, 2},
		"reported too":    {func(n *network) { n.route(via4(8)); n.client.Moved() }, 1},
		"link-up too":     {func(n *network) { n.route(via4(8)); n.client.LinkUp() }, 1},
		"after an outage": {func(n *network) { n.route(); n.clock.Advance(time.Hour); n.client.GVisor().AddRoute(via4(8)) }, 1},
		"backup takes over": {func(n *network) {
			n.client.GVisor().AddRoute(via4(8))
			n.client.GVisor().RemoveRoutes(func(r tcpip.Route) bool { return r.Gateway == via4(7).Gateway })
		}, 1},
		"other interface": {func(n *network) {
			other := via4(7)
			other.NIC++
			n.route(other, onWire(prefixOfServer(), 10, 0, 0, 7))
		}, 1},
		"same again":      {func(n *network) { n.route(); n.clock.Advance(time.Hour); n.route(via4(7), via6(7)) }, 0},
		"there and back":  {func(n *network) { n.route(via4(8)); n.route(via4(7)) }, 0},
		"backup added":    {func(n *network) { n.client.GVisor().AddRoute(via4(8)) }, 0},
		"narrower route":  {func(n *network) { n.client.GVisor().AddRoute(onWire(prefixOfServer(), 10, 0, 0, 8)) }, 0},
		"one family lost": {func(n *network) { n.route(via4(7)) }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, stack.TCP{LMDR: stack.LMDR{Enabled: true}})
			check(t, n.client.Attach(stack.Link{Endpoint: channel.New(1, 1500, "")}))
			// The connection is younger than this change, and must not hear of it.
			n.route(via4(7), via6(7))
			client, server := n.connect(t)
			n.clock.Advance(time.Second)

			c.change(n)
			n.clock.Advance(time.Second)
			write(t, client, "after")
			expect(t, server, "after")
			if local, remote := client.Info().LMDR.LocalMoves, server.Info().LMDR.RemoteMoves; local != c.moves || remote > c.moves || remote < min(c.moves, 1) {
				t.Errorf("%d local and %d remote moves, want %d", local, remote, c.moves)
			}
		})
	}
}

func prefixOfServer() tcpip.Subnet {
	return tcpip.AddrFrom4(serverAddr.Addr().As4()).WithPrefix().Subnet()
}

func TestFirstDefaultRouteIsNoMove(t *testing.T) {
	clock := faketime.NewManualClock()
	gvisor, err := basestack.New(basestack.Options{Clock: clock})
	check(t, err)
	s, err := stack.Extend(gvisor, stack.TCP{})
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	check(t, s.Attach(stack.Link{Endpoint: loopback.New(), Addrs: prefixes("10.0.0.2/24")}))
	client, _ := connect(t, s, s, serverAddr, nil, nil)
	gvisor.AddRoute(via4(7))
	clock.Advance(time.Second)
	if moves := client.Info().LMDR.LocalMoves; moves != 0 {
		t.Errorf("%d moves, want none", moves)
	}
}

func TestPlainStackIgnoresItsRouter(t *testing.T) {
	n := newNetwork(t, stack.TCP{Plain: true})
	client, _ := connect(t, n.client, n.server, serverAddr, &stack.TCP{}, nil)
	n.route(via4(8))
	n.clock.Advance(time.Second)
	if moves := client.Info().LMDR.LocalMoves; moves != 0 {
		t.Errorf("%d moves, want none", moves)
	}
}
