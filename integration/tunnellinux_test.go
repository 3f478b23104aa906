//go:build integration

package integration

import (
	"io"
	"net"
	"testing"
)

// originNetworks are what a Linux laptop routes into the tunnel.
var originNetworks = []string{"10.77.2.0/24", "fd77:2::/64"}

// sendUDP sends one datagram from an address of the host. An empty one leaves the choice to the kernel.
func (h *host) sendUDP(from, to, text string) {
	h.t.Helper()
	check(h.t, h.do(func() error {
		dialer := net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(from)}}
		c, err := dialer.Dial("udp", to)
		if err != nil {
			return err
		}
		defer func() { _ = c.Close() }()
		_, err = io.WriteString(c, text)
		return err
	}))
}

func (c conn) moves() int { return c.LMDR.LocalMoves + c.LMDR.RemoteMoves }

func TestLinuxLaptopRoamsWithOurGateway(t *testing.T) {
	t.Parallel()
	n := newInternet(t)
	gateway := n.gateway.serveAsUser(gatewayFlags)
	l := n.addLaptop(3, "laptop.conf")
	l.values("laptop.conf", "PresharedKey")
	l.startWireGuardGo("laptop.conf", originNetworks...)
	origin := n.origin.listen(":80")

	download := l.download(originIPv4+":80", origin)
	wantNewData("at first", download)
	l.goOffline()
	var waiting conn
	eventually(t, "the gateway's timer has backed off", func() bool { waiting = gateway.onlyConn(); return waiting.RTO > 5000 })
	l.join("10.77.4.2/24", "fd77:4::2/64")
	// Plain WireGuard tells of its new address only with its next packet.
	l.sendUDP("", originIPv4+":9", "here")
	wantNewData("at the new address", download)
	if got := gateway.onlyConn(); got.moves() != 1 || got.Timeouts != waiting.Timeouts {
		t.Errorf("new data took %d moves and %d further timeouts, want one move and no timeout", got.moves(), got.Timeouts-waiting.Timeouts)
	}

	flows := append(l.bothWays("["+originIPv6+"]:80", origin), download)
	wantNewData("over IPv6", flows...)
	finishFlows(flows...)

	n.origin.tellAddresses(":81")
	l.nameServers = l.values("laptop.conf", "DNS")
	if got := l.runAsUser("curl", "-4fsS", "server.example:81"); got != gatewayIPv4+"\n" {
		t.Errorf("with the file's DNS, the server sees curl at %q, want the gateway's address", got)
	}
}

func TestOurLaptopRoamsWithALinuxGateway(t *testing.T) {
	t.Parallel()
	n := newInternet(t)
	n.gateway.values("gateway.conf", "PresharedKey")
	n.gateway.startWireGuardGo("gateway.conf")
	gateway4, gateway6 := n.gateway.innerAddrs("gateway.conf")
	l := n.addLaptop(3, "laptop.conf")
	laptop4, laptop6 := l.innerAddrs("laptop.conf")
	l.serveAsUser("--link wireguard:laptop.conf --uto 1d --lmdr --expose 80=8080 --forward 9004=" + gateway4 + ":80 --forward 9006=[" + gateway6 + "]:80")

	atGateway, atLaptop := n.gateway.listen(":80"), l.listen("127.0.0.1:8080")
	flows := append(l.bothWays("127.0.0.1:9004", atGateway), l.bothWays("127.0.0.1:9006", atGateway)...)
	flows = append(flows, n.gateway.download(laptop4+":80", atLaptop), n.gateway.download("["+laptop6+"]:80", atLaptop))
	wantNewData("at first", flows...)
	for _, address := range []string{"10.77.4.2/24", "fd77:5::2/64"} {
		l.join(address)
		wantNewData("at "+address, flows...)
	}
	finishFlows(flows...)
}
