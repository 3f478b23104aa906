//go:build integration

package integration

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// echoClient takes orders by the line. "send" sends "!" on each connection.
// Any other is an address and a port, where it connects and echoes.
const echoClient = `
import socket, sys, threading
conns: list[socket.socket] = []
def echo(address: str, port: str) -> None:
    conn = socket.create_connection((address, int(port)))
    conns.append(conn)
    conn.sendall(b"+")
    while data := conn.recv(1):
        conn.sendall(data)
print(flush=True)
for line in sys.stdin:
    if line == "send\n":
        for conn in conns:
            conn.sendall(b"!")
    else:
        threading.Thread(target=echo, args=line.split(), daemon=True).start()
`

// twins are the same client on a laptop and in its sandbox.
type twins struct {
	*laptop
	orders map[string]io.Writer
	// conns are the server's ends.
	conns []namedConn
}

type namedConn struct {
	net.Conn
	name string
}

func startTwins(l *laptop) *twins {
	w := &twins{laptop: l, orders: map[string]io.Writer{}}
	for name, cmd := range map[string]*exec.Cmd{"host": l.Command(hostPython, "-c", echoClient), "sandbox": l.sandbox("", hostPython, "-c", echoClient)} {
		orders, err := cmd.StdinPipe()
		check(l.t, err)
		l.launch(cmd)
		w.orders[name] = orders
	}
	return w
}

// dial has each twin connect over each family. The result waits for the
// connections, and checks that the twins have the same source address.
func (w *twins) dial() (accept func()) {
	listeners := map[[2]string]*net.TCPListener{}
	for _, address := range []string{serverIPv4, serverIPv6} {
		for name, orders := range w.orders {
			l := w.server.Listen(net.JoinHostPort(address, "0")).(*net.TCPListener)
			listeners[[2]string{name, address}] = l
			_, err := fmt.Fprintln(orders, address, l.Addr().(*net.TCPAddr).Port)
			check(w.t, err)
		}
	}
	return func() {
		w.t.Helper()
		sources := map[string]net.IP{}
		for key, l := range listeners {
			check(w.t, l.SetDeadline(time.Now().Add(patience)))
			conn, err := l.Accept()
			if err != nil {
				w.t.Fatalf("the %s did not connect to %s: %v", key[0], key[1], err)
			}
			w.t.Cleanup(func() { _ = conn.Close() })
			c := namedConn{conn, fmt.Sprintf("the %s's connection from %v", key[0], conn.RemoteAddr())}
			w.expect(c, '+')
			w.conns = append(w.conns, c)
			source := conn.RemoteAddr().(*net.TCPAddr).IP
			if twin := sources[key[1]]; twin != nil && !twin.Equal(source) {
				w.t.Errorf("%s has a twin from %v", c.name, twin)
			}
			sources[key[1]] = source
		}
	}
}

func (w *twins) expect(c namedConn, want byte) {
	w.t.Helper()
	check(w.t, c.SetDeadline(time.Now().Add(patience)))
	got := []byte{0}
	if _, err := io.ReadFull(c, got); err != nil || got[0] != want {
		w.t.Fatalf("%s gave %q and %v, want %q", c.name, got, err, want)
	}
}

func (w *twins) clientsSend() {
	for _, orders := range w.orders {
		_, err := fmt.Fprintln(orders, "send")
		check(w.t, err)
	}
}

func (w *twins) wantSent() {
	w.t.Helper()
	for _, c := range w.conns {
		w.expect(c, '!')
	}
}

// wantEchoes has the server speak first, which takes a conntrack entry.
func (w *twins) wantEchoes() {
	w.t.Helper()
	for _, c := range w.conns {
		_, _ = c.Write([]byte{'?'}) // the read shows a failure
		w.expect(c, '?')
	}
}

const (
	leaveNetwork = "addr del 10.77.1.2/24 dev eth0\naddr del fd77:1::2/64 dev eth0"
	joinNetwork  = `addr replace 10.77.1.2/24 dev eth0
		addr replace fd77:1::2/64 dev eth0 nodad
		addr replace fe80::2/64 dev eth0 nodad
		route replace default via 10.77.1.1 metric 100
		route replace default via fd77:1::1 metric 100`
	preferSecondUplink = "route add default via 10.77.2.1 metric 50\nroute add default via fd77:2::1 metric 50"
	lapseTime          = 200 * time.Millisecond
)

func TestSandboxConnectionsLiveWhenTheHostsDo(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ before, change, back string }{
		"the address lapses":      {"", leaveNetwork, joinNetwork},
		"the only address lapses": {"link del eth1", leaveNetwork, joinNetwork},
		"the link goes down":      {"", "link set eth0 down", "link set eth0 up\n" + joinNetwork},
		"the default route moves": {"", preferSecondUplink, ""},
		"the route names its address": {`addr add 10.77.1.9/32 dev eth0
			addr add fd77:1::9/128 dev eth0 nodad preferred_lft 0
			route add 10.77.0.0/24 via 10.77.1.1 src 10.77.1.9
			route add fd77::/64 via fd77:1::1 src fd77:1::9`, leaveNetwork, joinNetwork},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLaptop(t)
			l.Run("nft", "delete table inet admin") // which would hide the host's resets
			l.IP("%s", c.before)
			w := startTwins(l)
			w.dial()()
			l.IP("%s", c.change)
			w.clientsSend()
			time.Sleep(lapseTime)
			l.IP("%s", c.back)
			w.wantSent()
			w.wantEchoes()

			// The peer is the first to speak after this one.
			w.dial()()
			l.IP("%s; %s", leaveNetwork, joinNetwork)
			w.wantEchoes()
		})
	}
}

func TestSandboxIsRoutedByItsSourceAddress(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	l.IP("route add default via 10.77.1.1 table 7; route add default via fd77:1::1 table 7; rule add from 10.77.1.0/24 lookup 7 priority 7000")
	l.Run("ip", strings.Fields("-6 rule add from fd77:1::2 lookup 7 priority 7000")...)
	// As a provider does, the second network drops the addresses of the first.
	l.server.Run("nft", `table inet provider { chain input {
		type filter hook input priority filter
		iifname port2 ip saddr 10.77.1.2 drop
		iifname port2 ip6 saddr fd77:1::2 drop
	}; }`)
	before := l.networkState()
	t.Cleanup(func() { l.wantNetworkState("after the run", before) })
	w := startTwins(l)
	w.dial()()
	l.IP(preferSecondUplink)
	w.dial()()
	w.wantEchoes()
	l.Run("nft", "list ruleset") // which must be able to show the marks
	l.IP("%s", strings.ReplaceAll(preferSecondUplink, "add", "del"))
}

// count adds a counter of arriving packets, and returns whether it has any.
func (h *host) count(match string) (seen func() bool) {
	h.Run("nft", "table inet count { chain count { type filter hook prerouting priority raw; "+match+" counter; }; }")
	return func() bool { return !strings.Contains(h.Run("nft", "list table inet count"), "packets 0 ") }
}

func TestSandboxVisitsAnotherNetworkAndComesBack(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	l.server.IP("addr add 10.77.9.1/24 dev port1; addr add fd77:9::1/64 dev port1 nodad")
	w := startTwins(l)
	w.dial()()
	atHome := w.conns
	w.conns = nil

	l.IP(leaveNetwork + `; addr add 10.77.9.2/24 dev eth0; addr add fd77:9::2/64 dev eth0 nodad
		route replace default via 10.77.9.1 metric 100; route replace default via fd77:9::1 metric 100`)
	eventually(t, "the sandbox has the new address", func() bool { return strings.Contains(l.Run("nft", "list ruleset"), "fd77:9::2") })
	leaked := l.server.count("ip saddr != 10.77.9.2 meta l4proto tcp")
	w.clientsSend()
	w.dial()()
	w.wantEchoes()
	if leaked() {
		t.Error("the other network saw an address that is not its own")
	}

	l.IP(joinNetwork)
	w.conns = atHome
	w.wantSent()
	w.wantEchoes()
}

func TestSandboxHandshakeOutlastsALapse(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	l.IP("link del eth1")
	w := startTwins(l)
	l.server.Run("nft", `table inet deaf {
		set syns { type inet_service . inet_service; flags dynamic; }
		chain input { type filter hook input priority filter; tcp flags syn add @syns { tcp dport . tcp sport } drop; }
	}`)
	accept := w.dial()
	eventually(t, "the four SYNs have left", func() bool { return strings.Count(l.server.Run("nft", "list set inet deaf syns"), " . ") == 1+4 })
	l.IP(leaveNetwork + "; route del default via fd77:1::1")
	time.Sleep(1500 * time.Millisecond) // they are resent after a second
	l.server.Run("nft", "delete table inet deaf")
	l.IP(joinNetwork)
	accept()
}

func TestSandboxConnectionsOutlastConntracksTimeouts(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	l.Run("nft", "delete table inet admin")
	for _, state := range []string{"established", "max_retrans", "unacknowledged", "fin_wait", "close_wait"} {
		l.Sysctl("netfilter/nf_conntrack_tcp_timeout_" + state + "=1")
	}
	before := l.networkState()
	t.Cleanup(func() { // after the sandbox has ended
		l.wantNetworkState("after the run", before)
		var entries []byte
		l.Must(func() (err error) { entries, err = os.ReadFile("/proc/thread-self/net/nf_conntrack"); return err })
		if strings.Contains(string(entries), "src=10.213.") || strings.Contains(string(entries), "src=fd75:746f:7362:0000:0000:0000:0000:0002") {
			t.Errorf("the sandbox's entries remain:\n%s", entries)
		}
	})
	w := startTwins(l)
	w.dial()()
	time.Sleep(2 * time.Second)
	w.wantEchoes()
}

// strayACKs sends a segment into each quarter of a connection's sequence space.
const strayACKs = `
import socket, struct, sys
source, sport, destination, dport = sys.argv[1:]
raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_TCP)
raw.bind((source, 0))
for n in range(0, 1 << 32, 1 << 30):
    words = struct.pack("!HHIIHH", int(sport), int(dport), n, n, 0x5010, 1000)
    pseudo = socket.inet_aton(source) + socket.inet_aton(destination) + struct.pack("!HH", 6, 20)
    checksum = -int.from_bytes(pseudo + words, "big") % 0xffff
    raw.sendto(words + struct.pack("!HH", checksum, 0), (destination, 0))
`

func TestHostDoesNotResetForASegmentOutOfTheWindow(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	l.Run("nft", "delete table inet admin")
	w := startTwins(l)
	w.dial()()
	reset := l.server.count("tcp flags rst")
	for _, c := range w.conns {
		if own, peer := c.LocalAddr().(*net.TCPAddr), c.RemoteAddr().(*net.TCPAddr); own.IP.To4() != nil {
			l.server.Run(hostPython, "-c", strayACKs, own.IP.String(), fmt.Sprint(own.Port), peer.IP.String(), fmt.Sprint(peer.Port))
		}
	}
	w.wantEchoes()
	if reset() {
		t.Error("the server got a reset")
	}
}
