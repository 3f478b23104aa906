//go:build integration

package integration

import (
	"syscall"
	"testing"
	"time"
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
	d := downloader{l, l.serveAsUser(downloaderFlags), l.download("127.0.0.1:9001", n.origin.listen(":80"))}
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
		l.sysctl("ipv4/conf/eth0/promote_secondaries=1") // so that the default route stays
		l.ipBatch("addr add 10.77.3.3/24 dev eth0", "addr del 10.77.3.2/24 dev eth0")
	})
	d.wantNoticed("link_up", "a wake from sleep", func() {
		pid := int(d.serve.pid())
		check(t, syscall.Kill(pid, syscall.SIGSTOP))
		time.Sleep(6 * time.Second)
		check(t, syscall.Kill(pid, syscall.SIGCONT))
	})
	d.wantNoticed("local_move", "a move, during which the gateway's name got a new address", func() {
		l.goOffline()
		// The old address stays for TCP, as the gateway's connection to the server needs it.
		n.router.ip("rule add to " + gatewayIPv4 + " ipproto udp blackhole")
		n.gateway.ip("addr add 10.77.1.3/24 dev eth0")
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

	d.wantNoticed("local_move", "a new address", func() { l.ipBatch("addr del 10.77.3.2/24 dev eth0", "addr add 10.77.3.3/24 dev eth0") })
	finishFlows(d.flow)
}

func TestTunnelStartsOffline(t *testing.T) {
	t.Parallel()
	n := newInternet(t)
	n.gateway.serveAsUser(gatewayFlags)
	l := n.addLaptop(3, "laptop.conf")
	l.goOffline()
	l.serveAsUser(downloaderFlags).wantLogged("its name has no address")

	l.join("fd77:4::2/64")
	download := l.download("127.0.0.1:9001", n.origin.listen(":80"))
	wantNewData("once there is a network", download)
	finishFlows(download)
}
