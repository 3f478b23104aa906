package stack_test

import (
	"net/netip"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/link/loopback"

	"github.com/uto-stack/uto-stack/fork/conns"
	"github.com/uto-stack/uto-stack/stack"
)

func TestTunnelsMoveLeavesConnectionsWithinTheStackAlone(t *testing.T) {
	n := newNetwork(t, stack.TCP{})
	host := n.client
	check(t, host.Attach(stack.Link{Name: "lo", Endpoint: loopback.New(), Addrs: prefixes("127.0.0.1/8", "::1/128", "10.5.0.1/32", "fd05::1/128")}))
	outward, _ := n.connect(t)
	var inward []*stack.Conn
	for _, address := range []string{"127.0.0.1:81", "127.0.0.9:82", "[::1]:83", "10.5.0.1:84", "[fd05::1]:85"} {
		client, server := connect(t, host, host, netip.MustParseAddrPort(address), nil, nil)
		inward = append(inward, client, server)
	}
	conns.MovedTo(host.GVisor(), nil)
	if moves := outward.Info().LMDR.LocalMoves; moves != 1 {
		t.Errorf("the connection to another host counts %d moves, want 1", moves)
	}
	for _, conn := range inward {
		if conn.Info().LMDR.LocalMoves != 0 {
			t.Errorf("the connection to %v has moved", conn.RemoteAddr())
		}
	}
}
