package stack_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/ethernet"
	"gvisor.dev/gvisor/pkg/tcpip/link/pipe"

	"github.com/uto-stack/uto-stack/stack"
)

func TestConnsListsEachConnectionOnceInOrder(t *testing.T) {
	n := newNetwork(t, stack.TCP{})
	_, err := n.server.Listen("tcp", ":9")
	check(t, err)
	for _, addr := range []string{"[fd00::2]:80", "10.0.0.2:81", "10.0.0.2:80"} {
		connect(t, n.client, n.server, netip.MustParseAddrPort(addr), nil, nil)
	}
	var got []string
	for _, info := range n.server.Conns() {
		got = append(got, info.Local.String())
	}
	if want := []string{"10.0.0.2:80", "10.0.0.2:81", "[fd00::2]:80"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestMovedAndLinkUpResendBeforeTheyReturn(t *testing.T) {
	for name, c := range map[string]struct {
		report func(*stack.Stack)
		moves  int
	}{"Moved": {(*stack.Stack).Moved, 1}, "LinkUp": {(*stack.Stack).LinkUp, 0}} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, stack.TCP{LMDR: stack.LMDR{Enabled: true}})
			client, server := n.connect(t)
			n.uplink.cut.Store(true)
			write(t, client, "held up")
			n.clock.Advance(time.Minute)
			n.uplink.cut.Store(false)
			before := n.uplink.sent.Load()

			c.report(n.client)
			if n.uplink.sent.Load() == before {
				t.Fatal("nothing was sent")
			}
			expect(t, server, "held up")
			if local, remote := client.Info().LMDR.LocalMoves, server.Info().LMDR.RemoteMoves; local != c.moves || remote != c.moves {
				t.Errorf("%d local and %d remote moves, want %d", local, remote, c.moves)
			}
		})
	}
}

func TestMovedFindsTheNewRouter(t *testing.T) {
	const oldRouter, newRouter = "\x02\x00\x00\x00\x00\x02", "\x02\x00\x00\x00\x00\x03"
	near, far := pipe.New("\x02\x00\x00\x00\x00\x01", oldRouter, 1514)
	mobile, router := newStack(t, stack.Config{}), newStack(t, stack.Config{})
	check(t, mobile.Attach(stack.Link{Endpoint: ethernet.New(near), Addrs: prefixes("10.0.0.1/24")}))
	check(t, router.Attach(stack.Link{Endpoint: ethernet.New(far), Addrs: prefixes("10.0.0.2/24")}))
	const nic = 2 // after the loopback
	pinned := tcpip.AddrFrom4([4]byte{10, 0, 0, 9})
	if err := mobile.GVisor().AddStaticNeighbor(nic, header.IPv4ProtocolNumber, pinned, oldRouter); err != nil {
		t.Fatal(err)
	}
	client, server := connect(t, mobile, router, serverAddr, nil, nil)

	far.SetLinkAddress(newRouter)
	mobile.Moved()
	write(t, client, "moved")
	expect(t, server, "moved")

	neighbors, _ := mobile.GVisor().Neighbors(nic, header.IPv4ProtocolNumber)
	got := make(map[string]tcpip.LinkAddress)
	for _, neighbor := range neighbors {
		got[neighbor.Addr.String()] = neighbor.LinkAddr
	}
	if got["10.0.0.2"] != newRouter || got["10.0.0.9"] != oldRouter {
		t.Errorf("the neighbours are %v, want the new router and the static entry", got)
	}
}
