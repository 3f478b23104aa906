//go:build integration

package integration

import (
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

// movesOf returns the moves that a gateway counts on its one connection with a peer.
func (p *process) movesOf(peer string) int {
	p.host.t.Helper()
	for _, c := range p.conns() {
		if strings.HasPrefix(c.Remote, peer+":") {
			return c.moves()
		}
	}
	p.host.t.Fatalf("the gateway has no connection with %s", peer)
	return 0
}

func TestGatewayAdmitsAFurtherPeerAndKeepsPeersApart(t *testing.T) {
	t.Parallel()
	n := newInternet(t)
	gateway := n.gateway.serveAsUser(gatewayFlags)
	origin := n.origin.Listen(":80")
	l := n.addLaptop(3, "laptop.conf")
	l.join("10.77.3.2/24")
	laptop4, laptop6 := l.innerAddrs("laptop.conf")
	laptop := l.serveAsUser("--link wireguard:laptop.conf --uto 1d --lmdr --expose 80=8080 --forward 9001=" + originIPv4 + ":80")
	flows := l.bothWays("127.0.0.1:9001", origin)
	wantNewData("at first", flows...)

	n.gateway.runAsUser(binary, "wireguard", "add", "phone")
	check(t, syscall.Kill(gateway.Pid, syscall.SIGHUP))
	phone := n.addLaptop(4, "phone.conf")
	phone4, phone6 := phone.innerAddrs("phone.conf")
	phone.startWireGuardGo("phone.conf", append([]string{laptop4, laptop6}, originNetworks...)...)
	flows = append(flows, phone.bothWays(originIPv4+":80", origin)...)
	wantNewData("with a further peer", flows...)

	phone.join("10.77.5.2/24", "fd77:5::2/64")
	eventually(t, "the gateway counts the phone's move", func() bool { return gateway.movesOf(phone4) > 0 })
	wantNewData("after the phone's move", flows...)
	if ofLaptop, ofPhone := gateway.movesOf(laptop4), gateway.movesOf(phone4); ofLaptop != 0 || ofPhone != 1 {
		t.Errorf("after the phone's move, the gateway counts %d moves of the laptop and %d of the phone, want 0 and 1", ofLaptop, ofPhone)
	}
	l.join("10.77.6.2/24")
	eventually(t, "the gateway counts the laptop's move", func() bool { return gateway.movesOf(laptop4) > 0 })
	wantNewData("after the laptop's move", flows...)
	if ofPhone := gateway.movesOf(phone4); ofPhone != 1 {
		t.Errorf("after the laptop's move, the gateway counts %d moves of the phone, want 1 still", ofPhone)
	}

	l.Listen("127.0.0.1:8080")
	for _, address := range []string{laptop4, laptop6} {
		_ = phone.Do(func() error {
			c, err := net.DialTimeout("tcp", net.JoinHostPort(address, "80"), time.Second)
			if err == nil {
				t.Errorf("the phone has connected to the laptop at %s", address)
				_ = c.Close()
			}
			return nil
		})
	}
	if accepted := laptop.observed().metric("connections_accepted_total"); accepted != 0 {
		t.Errorf("the laptop has accepted %d connections", accepted)
	}

	heard := make(chan string, 4)
	n.origin.answerUDP("udp", ":7", func(text []byte) []byte { heard <- string(text); return nil })
	for _, family := range []struct{ own, other, origin string }{{phone4, laptop4, originIPv4}, {phone6, laptop6, originIPv6}} {
		phone.AddAddresses("wg0", family.other)
		phone.sendUDP(family.other, net.JoinHostPort(family.origin, "7"), "the laptop's address")
		phone.sendUDP(family.own, net.JoinHostPort(family.origin, "7"), "its own address")
	}
	eventually(t, "the server hears the phone in both families", func() bool { return len(heard) >= 2 })
	wantNewData("after the phone has used the laptop's address", flows...)
	finishFlows(flows...)
	for len(heard) > 0 {
		if from := <-heard; from != "its own address" {
			t.Errorf("the phone has reached the server from %s", from)
		}
	}
}

func TestPeerThatIsRemovedLosesItsConnections(t *testing.T) {
	t.Parallel()
	removePeer(t, func(string) string { return "" })
}

func TestPeerWhoseAddressPassesToAnotherLosesItsConnections(t *testing.T) {
	t.Parallel()
	_, key := wireGuardKey(t)
	removePeer(t, func(address string) string {
		return "[Peer]\nPublicKey = " + key + "\nAllowedIPs = " + address + "/32\n"
	})
}

// removePeer replaces a gateway's one peer, and wants a reset at both ends of each connection.
func removePeer(t *testing.T, peers func(formerAddress string) string) {
	n := newInternet(t)
	gateway := n.gateway.serveAsUser(gatewayFlags)
	l := n.addLaptop(3, "laptop.conf")
	l.join("10.77.3.2/24")
	l.serveAsUser("--link wireguard:laptop.conf --forward 9001=" + originIPv4 + ":80")
	laptopsAddress, _ := l.innerAddrs("laptop.conf")
	origin := n.origin.Listen(":80")
	var ends []net.Conn
	for range 100 {
		client, server := l.connect("127.0.0.1:9001", origin)
		ends = append(ends, client, server)
	}

	file, _, _ := strings.Cut(n.gateway.read("gateway.conf"), "[Peer]")
	n.gateway.write("gateway.conf", file+peers(laptopsAddress))
	check(t, syscall.Kill(gateway.Pid, syscall.SIGHUP))
	for _, end := range ends {
		check(t, end.SetDeadline(time.Now().Add(patience)))
		must.EndInReset(t, end)
	}
	gateway.Await("removed the peer with AllowedIPs [" + laptopsAddress)
}
