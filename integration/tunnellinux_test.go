//go:build integration

package integration

import (
	"io"
	"net"
	"regexp"
	"testing"
)

// originNetworks are what a Linux laptop routes into the tunnel.
var originNetworks = []string{"10.77.2.0/24", "fd77:2::/64"}

// sendUDP sends one datagram from an address of the host. An empty one leaves the choice to the kernel.
func (h *host) sendUDP(from, to, text string) {
	h.t.Helper()
	check(h.t, h.Do(func() error {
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
	origin := n.origin.Listen(":80")

	download := l.download(originIPv4+":80", origin)
	wantNewData("at first", download)
	l.goOffline()
	var waiting conn
	eventually(t, "the gateway's timer has backed off", func() bool { waiting = gateway.onlyConn(); return waiting.RTO > 5000 })
	stalledAt := download.received.Load()
	l.join("10.77.4.2/24", "fd77:4::2/64")
	// Plain WireGuard tells of its new address only with its next packet.
	l.sendUDP("", originIPv4+":9", "here")
	eventually(t, "the download resumes", func() bool { return download.received.Load() > stalledAt })
	if got := gateway.onlyConn(); got.moves() != 1 || got.Timeouts != waiting.Timeouts {
		t.Errorf("resuming took %d moves and %d further timeouts, want one move and no timeout", got.moves(), got.Timeouts-waiting.Timeouts)
	}
	wantNewData("at the new address", download)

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

	atGateway, atLaptop := n.gateway.Listen(":80"), l.Listen("127.0.0.1:8080")
	flows := append(l.bothWays("127.0.0.1:9004", atGateway), l.bothWays("127.0.0.1:9006", atGateway)...)
	flows = append(flows, n.gateway.download(laptop4+":80", atLaptop), n.gateway.download("["+laptop6+"]:80", atLaptop))
	wantNewData("at first", flows...)
	for _, address := range []string{"10.77.4.2/24", "fd77:5::2/64"} {
		l.join(address)
		wantNewData("at "+address, flows...)
	}
	finishFlows(flows...)
}

// bulkEchoClient sends random data in writes of many sizes, and checks what comes back.
const bulkEchoClient = `
import random, socket, sys, threading
data = random.Random(1).randbytes(8000000)
def send(c):
    at, sizes = 0, random.Random(2)
    while at < len(data):
        size = sizes.choice([1, 100, 1500, 200000])
        c.sendall(data[at:at + size]); at += size
    c.shutdown(socket.SHUT_WR)
for host in sys.argv[1:]:
    c = socket.create_connection((host, 80), timeout=20)
    threading.Thread(target=send, args=[c]).start()
    print(c.makefile("rb").read() == data)`

// The launcher cuts the sandbox's bursts and sums them. Linux verifies that, and our gateway would not.
func TestRootlessBurstsAreValidSegmentsToALinuxGateway(t *testing.T) {
	t.Parallel()
	runscBinary(t)
	n := newInternet(t)
	n.gateway.startWireGuardGo("gateway.conf")
	gateway4, gateway6 := n.gateway.innerAddrs("gateway.conf")
	server := n.gateway.Listen(":80")
	go func() {
		for c, err := server.Accept(); err == nil; c, err = server.Accept() {
			_, _ = io.Copy(c, c)
			_ = c.Close()
		}
	}()
	l := n.addLaptop(3, "laptop.conf")
	if got := l.runAsUser(binary, "run", "--wireguard", "laptop.conf", "--", hostPython, "-c", bulkEchoClient, gateway4, gateway6); got != "True\nTrue\n" {
		t.Errorf("over IPv4 and IPv6, the echo is whole: %s", got)
	}
	counters := n.gateway.Run("nstat", "-asz", "TcpInCsumErrors", "IpInHdrErrors", "IpReasmReqds", "Ip6ReasmReqds")
	if regexp.MustCompile(`(?m)^\w+ +[1-9]`).MatchString(counters) {
		t.Errorf("Linux got damaged or fragmented packets:\n%s", counters)
	}
}
