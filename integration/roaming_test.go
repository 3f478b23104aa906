//go:build integration

package integration

import (
	"bufio"
	"io"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

// downloader is a laptop that only receives through the tunnel. It has nothing
// to resend, so only its own notice of a change restores the download soon.
type downloader struct {
	*roamer
	serve *process
	flow  *flow
}

const downloaderFlags = "--link wireguard:laptop.conf --uto 1d --lmdr --forward 9001=" + originIPv4 + ":80"

func (n *internet) startDownloader(l *roamer) downloader {
	n.t.Helper()
	d := downloader{l, l.serveAsUser(downloaderFlags), l.download("127.0.0.1:9001", n.origin.Listen(":80"))}
	wantNewData("at first", d.flow)
	return d
}

// wantNoticed checks that a change causes that event on the laptop, and that the download goes on.
func (d downloader) wantNoticed(event, what string, change func()) {
	d.t.Helper()
	reports := func() int { return d.serve.observed().metric(event + "_total") }
	before := reports()
	change()
	eventually(d.t, "the laptop reports "+what, func() bool { return reports() > before })
	wantNewData("after "+what, d.flow)
}

func TestTunnelNoticesChangesOfItsHost(t *testing.T) {
	t.Parallel()
	n := newInternet(t)
	n.gateway.serveAsUser(gatewayFlags)
	l := n.addLaptop(3, "laptop.conf")
	l.join("10.77.3.2/24")
	d := n.startDownloader(l)

	d.wantNoticed("local_move", "a new address in the same subnet", func() {
		l.Sysctl("ipv4/conf/eth0/promote_secondaries=1") // so that the default route stays
		l.IP("addr add 10.77.3.3/24 dev eth0; addr del 10.77.3.2/24 dev eth0")
	})
	d.wantNoticed("local_move", "a move, during which the gateway's name got a new address", func() {
		l.goOffline()
		// The old address stays for TCP, as the gateway's connection to the server needs it.
		n.router.IP("rule add to %s ipproto udp blackhole", gatewayIPv4)
		n.gateway.IP("addr add 10.77.1.3/24 dev eth0")
		n.gatewayAddrs.Store(&[]string{"10.77.1.3"})
		l.join("10.77.4.2/24")
	})
	finishFlows(d.flow)
}

func TestTunnelNoticesAMoveWithNoDefaultRoute(t *testing.T) {
	t.Parallel()
	n := newInternet(t)
	n.gateway.serveAsUser(gatewayFlags)
	// The laptop shares a subnet with the gateway, which answers its DNS too.
	l := &roamer{machine: newMachine(newHost(t), "10.77.3.1")}
	n.gateway.wire(3, l.host, "eth0")
	n.gateway.answerUDP("udp", "10.77.3.1:53", func(query []byte) []byte {
		return answerFromZone(map[string][]string{"gateway.example.": {"10.77.3.1"}}, query, true)
	})
	l.write("laptop.conf", n.gateway.read("laptop.conf"))
	d := n.startDownloader(l)

	d.wantNoticed("local_move", "a new address", func() { l.IP("addr del 10.77.3.2/24 dev eth0; addr add 10.77.3.3/24 dev eth0") })
	finishFlows(d.flow)
}

func TestTunnelStartsOffline(t *testing.T) {
	t.Parallel()
	n := newInternet(t)
	n.gateway.serveAsUser(gatewayFlags)
	l := n.addLaptop(3, "laptop.conf")
	l.goOffline()
	l.serveAsUser(downloaderFlags).Await("its name has no address")

	l.join("fd77:4::2/64")
	download := l.download("127.0.0.1:9001", n.origin.Listen(":80"))
	wantNewData("once there is a network", download)
	finishFlows(download)
}

func TestTunnelChecksTheRouteOfItsMark(t *testing.T) {
	t.Parallel()
	n := newInternet(t)
	n.gateway.serveAsUser(gatewayFlags)
	l := n.addLaptop(3, "laptop.conf")
	l.join("10.77.3.2/24")
	// Only packets with the mark have a route to the gateway.
	l.IP(`addr add 10.77.3.3/24 dev eth0; route add unreachable %s; rule add fwmark 7 table 7 pref 20
		route add default via 10.77.3.1 table 7; route add default via 10.77.3.1 src 10.77.3.3 table 8`, gatewayIPv4)
	l.write("laptop.conf", strings.NewReplacer("[Interface]\n", "[Interface]\nFwMark = 7\n", "gateway.example", gatewayIPv4).Replace(l.read("laptop.conf")))
	serve := l.serve(strings.Replace(downloaderFlags, "laptop.conf", l.home+"/laptop.conf", 1))
	d := downloader{l, serve, l.download("127.0.0.1:9001", n.origin.Listen(":80"))}
	wantNewData("at first", d.flow)
	d.wantNoticed("local_move", "a new rule for the mark", func() { l.IP("rule add fwmark 7 table 8 pref 10") })
	finishFlows(d.flow)
}

func TestProcessThatWasStoppedHasNotSlept(t *testing.T) {
	t.Parallel()
	n := newInternet(t)
	n.gateway.serveAsUser(gatewayFlags)
	d := n.startDownloader(n.addLaptop(3, "laptop.conf"))
	before, pid := d.serve.observed().metric("link_up_total"), d.serve.Pid
	check(t, syscall.Kill(pid, syscall.SIGSTOP))
	time.Sleep(3 * time.Second)
	check(t, syscall.Kill(pid, syscall.SIGCONT))
	wantNewData("after the stop", d.flow)
	if got := d.serve.observed().metric("link_up_total") - before; got != 0 {
		t.Errorf("the laptop reports %d link-ups", got)
	}
	finishFlows(d.flow)
}

// serveUntilCrash returns once serve has printed that it is ready.
func (m *machine) serveUntilCrash(flags string) (crash func()) {
	m.t.Helper()
	cmd := m.asUser("sh", "-c", `exec "$0" serve $1 2>&1`, binary, flags)
	lines := bufio.NewScanner(m.launch(cmd))
	for !strings.Contains(lines.Text(), "uto-stack: ready") {
		if !lines.Scan() {
			m.t.Fatal("serve did not start")
		}
	}
	return func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
}

// idleReader holds a connection to the origin and one on loopback, and reads from the first.
const idleReader = `
import socket, sys
listener = socket.create_server(("127.0.0.1", 0))
local, remote = socket.create_connection(listener.getsockname()), socket.create_connection((sys.argv[1], 80))
print("up")
try: remote.recv(1)
except ConnectionResetError: print("reset")`

func TestRestartOfEitherEndResetsIdleConnectionsAtTheOther(t *testing.T) {
	t.Parallel()
	runscBinary(t)
	n := newInternet(t)
	crashGateway := n.gateway.serveUntilCrash(gatewayFlags)
	l := n.addLaptop(3, "laptop.conf")
	// With a second peer, each report must pick its connections.
	secondPeer := "[Peer]\nPublicKey = " + strings.Repeat("B", 42) + "A=\nAllowedIPs = 192.0.2.0/24\n"
	l.write("laptop.conf", strings.Replace(l.read("laptop.conf"), "[Interface]\n", "[Interface]\nListenPort = 51821\n", 1)+secondPeer)
	origin := n.origin.Listen(":80")

	crash := l.serveUntilCrash(downloaderFlags)
	_, server := l.connect("127.0.0.1:9001", origin)
	crash()
	sandbox := &process{host: l.host, control: l.home + "/control"}
	cmd := l.asUser(binary, "run", "--wireguard", "laptop.conf", "--control", sandbox.control, "--", hostPython, "-uc", idleReader, originIPv4)
	printed := l.launch(cmd)
	must.EndInReset(t, server)

	l.join("10.77.4.2/24")
	eventually(t, "the sandbox has moved", func() bool { return sandbox.observed().metric("local_move_total") > 0 })
	for _, c := range sandbox.conns() {
		if c.moves() > 0 != (c.Remote == originIPv4+":80") {
			t.Errorf("the connection to %s counts %d moves", c.Remote, c.moves())
		}
	}

	crashGateway()
	n.gateway.serveAsUser(gatewayFlags)
	defer time.AfterFunc(2*patience, func() { _ = cmd.Process.Signal(syscall.SIGTERM) }).Stop()
	if got, _ := io.ReadAll(printed); string(got) != "up\nreset\n" {
		t.Errorf("the reader printed %q", got)
	}
}
