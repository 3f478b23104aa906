package serve

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/gateway"
)

// peerUDP opens a socket of a peer that is not connected. Port zero picks one.
func (g *testGateway) peerUDP(peer byte, port uint16) net.PacketConn {
	local := peerAddress(peer, 2)
	local.Port = port
	c := must.Get(gonet.DialUDP(g.peers.GVisor(), &local, nil, header.IPv4ProtocolNumber))
	_ = c.SetDeadline(time.Now().Add(gatewayPatience))
	return c
}

func sendTo(from net.PacketConn, to netip.AddrPort, text string) {
	must.Get(from.WriteTo([]byte(text), net.UDPAddrFromAddrPort(to)))
}

// wantNext checks the next datagram, and returns its source.
func wantNext(t *testing.T, c net.PacketConn, want string) netip.AddrPort {
	t.Helper()
	got := make([]byte, 1<<16)
	n, from, err := c.ReadFrom(got)
	if err != nil || string(got[:n]) != want {
		t.Fatalf("got %.40q, %v, want %.40q", got[:n], err, want)
	}
	return from.(*net.UDPAddr).AddrPort()
}

// mappedBy returns the address that a server sees for a peer's socket.
func mappedBy(t *testing.T, server, c net.PacketConn) netip.AddrPort {
	t.Helper()
	sendTo(c, server.LocalAddr().(*net.UDPAddr).AddrPort(), "who am I?")
	return wantNext(t, server, "who am I?")
}

// allowLoopback opens 127.0.0.1 up to 127.0.0.last.
func allowLoopback(c *gateway.Config, last byte) {
	for i := range last {
		c.Allowed = append(c.Allowed, netip.PrefixFrom(netip.AddrFrom4([4]byte{127, 0, 0, i + 1}), 32))
	}
}

func TestUDPSocketKeepsOnePortOfItsParity(t *testing.T) {
	g := newTestGateway(t, func(c *gateway.Config) { allowLoopback(c, 2) })
	first, _ := g.listenUDP()
	second, _ := g.listenUDPOn("127.0.0.2")
	taken := map[uint16]bool{}
	for i := range uint16(20) {
		inside := 5000 + i/2 // Two peers use each port.
		c := g.peerUDP(byte(1+i%2), inside)
		port, other := mappedBy(t, first, c).Port(), mappedBy(t, second, c).Port()
		if port != other || port%2 != inside%2 || taken[port] {
			t.Errorf("port %d became %d and %d, and others have %v", inside, port, other, taken)
		}
		taken[port] = true
	}
}

func TestUDPFilterIsAddressDependent(t *testing.T) {
	g := newTestGateway(t, func(c *gateway.Config) { allowLoopback(c, 2) })
	server, _ := g.listenUDP()
	otherPort, otherPortsAddress := g.listenUDP()
	stranger, _ := g.listenUDPOn("127.0.0.2")
	forbidden, forbiddenAddress := g.listenUDPOn("127.0.0.3")
	c := g.peerUDP(1, 0)
	outside := mappedBy(t, server, c)
	sendTo(c, forbiddenAddress, "through a mapping that exists")
	g.wantLine("no --egress covers it")

	sendTo(stranger, outside, "unasked")
	sendTo(forbidden, outside, "asked in vain")
	large := strings.Repeat("as TFTP answers ", 1000)
	sendTo(otherPort, outside, large)
	if from := wantNext(t, c, large); from != otherPortsAddress {
		t.Errorf("the answer came from %v, want %v", from, otherPortsAddress)
	}
	sendTo(c, otherPortsAddress, large)
	wantNext(t, otherPort, large)
	sendTo(server, forbiddenAddress, "the first to arrive")
	wantNext(t, forbidden, "the first to arrive")
}

func TestUDPHairpinsBetweenPeersThatBothSend(t *testing.T) {
	g := newTestGateway(t, func(c *gateway.Config) { allowLoopback(c, 2) })
	stun, _ := g.listenUDPOn("127.0.0.2")
	a, b := g.peerUDP(1, 0), g.peerUDP(2, 0)
	outsideA, outsideB := mappedBy(t, stun, a), mappedBy(t, stun, b)
	sendTo(a, outsideB, "too early")
	mappedBy(t, stun, a)
	sendTo(stun, outsideB, "the first to pass")
	wantNext(t, b, "the first to pass")

	sendTo(b, outsideA, "to a")
	fromB := wantNext(t, a, "to a")
	sendTo(a, outsideB, "to b")
	if fromA := wantNext(t, b, "to b"); fromA != outsideA || fromB != outsideB {
		t.Errorf("the peers see %v and %v, want %v and %v", fromA, fromB, outsideA, outsideB)
	}
}

func TestICMPErrorReachesThePeerAndEndsNoMapping(t *testing.T) {
	g := newTestGateway(t, func(*gateway.Config) {})
	server, _ := g.listenUDP()
	closed, nobody := g.listenUDP()
	must.Succeed(t, closed.Close())
	c := g.peerUDP(1, 0)
	outside := mappedBy(t, server, c)
	for range 100 { // Linux fails the send that follows an error.
		sendTo(c, nobody, "anyone?")
		if now := mappedBy(t, server, c); now != outside {
			t.Fatalf("the mapping went from %v to %v", outside, now)
		}
	}

	connected := g.sendUDP(1, nobody, []byte("anyone?"))
	g.await("the error arrives", func(gateway.Stats) bool {
		_ = connected.SetReadDeadline(time.Now().Add(10 * time.Millisecond))
		_, err := connected.Read(make([]byte, 1))
		return err != nil && strings.Contains(err.Error(), "refused") || errors.Is(err, syscall.ECONNREFUSED)
	})
}

func TestUDPMappingLastsWhileItSends(t *testing.T) {
	const idle = time.Second
	g := newTestGateway(t, func(c *gateway.Config) {
		if c.Caps.MappingIdle < 5*time.Minute {
			t.Errorf("by default a mapping ends after %v", c.Caps.MappingIdle)
		}
		c.Caps.MappingIdle = idle
	})
	server, _ := g.listenUDP()
	c := g.peerUDP(1, 0)
	last := time.Now()
	outside := mappedBy(t, server, c)
	for range 6 {
		time.Sleep(idle / 5)
		sent := time.Now()
		now := mappedBy(t, server, c)
		if now != outside && time.Since(last) < idle {
			t.Errorf("the mapping went from %v to %v", outside, now)
		}
		outside, last = now, sent
	}
	g.await("the mapping has ended", func(s gateway.Stats) bool { return s == gateway.Stats{} })
	mappedBy(t, server, c)
}

func TestUDPMakesRoomAtItsCaps(t *testing.T) {
	const mappings, servers = 8, 100
	g := newTestGateway(t, func(c *gateway.Config) {
		allowLoopback(c, servers)
		c.Caps.Mappings, c.Caps.Destinations = mappings, 16
	})
	server, _ := g.listenUDP()
	exchange := func(server, c net.PacketConn) netip.AddrPort {
		outside := mappedBy(t, server, c)
		sendTo(server, outside, "answer")
		wantNext(t, c, "answer")
		return outside
	}
	otherPeer, waiting, busy := g.peerUDP(2, 0), g.peerUDP(1, 0), g.peerUDP(1, 0)
	ofOtherPeer, ofBusy := exchange(server, otherPeer), exchange(server, busy)
	for i := range byte(servers) {
		node, _ := g.listenUDPOn(netip.AddrFrom4([4]byte{127, 0, 0, i + 1}).String())
		if exchange(node, busy) != ofBusy {
			t.Fatal("a socket in use has lost its port")
		}
		exchange(server, g.peerUDP(1, 0))
	}
	ofWaiting := mappedBy(t, server, waiting)
	for range 2 * mappings {
		exchange(server, g.peerUDP(1, 0))
	}
	sendTo(server, ofWaiting, "late")
	wantNext(t, waiting, "late")
	if stats := g.gateway.Stats(); exchange(server, otherPeer) != ofOtherPeer || stats != (gateway.Stats{Peers: 2, Flows: mappings + 1}) {
		t.Errorf("the other peer has lost its port, or the counts are wrong: %+v", stats)
	}
}
