//go:build integration

package integration

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/dns/lookup"
)

// egressNetwork is a Linux peer whose default route is a gateway. The gateway's
// host has the servers, at 192.0.2.1 and 2001:db8::1.
type egressNetwork struct {
	peer, gateway *host
	serve         *process
	// resolvConf is the file that serve sees as /etc/resolv.conf.
	resolvConf string
}

func newEgressNetwork(t *testing.T, link, flags string) *egressNetwork {
	n := &egressNetwork{peer: newHost(t), gateway: newHost(t), resolvConf: filepath.Join(t.TempDir(), "resolv.conf")}
	check(t, os.WriteFile(n.resolvConf, []byte("nameserver 127.0.0.53\n"), 0o644))
	check(t, n.gateway.Do(func() error {
		// The namespace's thread ends with the test, and these mounts with it.
		if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
			return err
		}
		if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
			return err
		}
		return unix.Mount(n.resolvConf, "/etc/resolv.conf", "", unix.MS_BIND, "")
	}))
	n.gateway.AddAddresses("lo", "192.0.2.1", "2001:db8::1")
	device := n.peer.openTunTap("uto0", inheritedDevices[link]|unix.IFF_NO_PI)
	n.peer.IP(`link set uto0 up; address add 10.77.0.2/24 dev uto0; address add fd77::2/64 dev uto0 nodad
		route add default via 10.77.0.1; route add default via fd77::1`)
	n.serve = n.gateway.serve("--link "+link+" --addr 10.77.0.1/24 --addr fd77::1/64 --uto 1h "+flags, device)
	return n
}

const egressToAll = "--egress 0.0.0.0/0 --egress ::/0"

func (h *host) dialOn(network, address string) (c net.Conn, err error) {
	err = h.Do(func() (err error) { c, err = net.DialTimeout(network, address, patience); return err })
	if err == nil {
		h.t.Cleanup(func() { _ = c.Close() })
		err = c.SetDeadline(time.Now().Add(patience))
	}
	return c, err
}

// askUDP sends one datagram, and returns the answer.
func (h *host) askUDP(address, message string) (string, error) {
	c, err := h.dialOn("udp", address)
	check(h.t, err)
	_, err = io.WriteString(c, message)
	check(h.t, err)
	answer := make([]byte, 1<<16)
	n, err := c.Read(answer)
	return string(answer[:n]), err
}

func TestGatewayRelaysTCPAndUDPBesideOtherRelays(t *testing.T) {
	t.Parallel()
	for link := range inheritedDevices {
		t.Run(link, func(t *testing.T) {
			t.Parallel()
			const size, exposedSize = 2 << 20, 1000
			n := newEgressNetwork(t, link, egressToAll+" --expose 80=8080 --forward 9004=10.77.0.2:9000 --forward 9006=[fd77::2]:9000")
			n.gateway.servePayload(":80", size)
			n.gateway.servePayload("127.0.0.1:8080", exposedSize)
			n.peer.fetch(size, "http://192.0.2.1/", "http://[2001:db8::1]/")
			n.peer.fetch(exposedSize, "http://10.77.0.1/", "http://[fd77::1]/")

			servers, atPeer := n.gateway.Listen(":9000"), n.peer.Listen(":9000")
			// gVisor would prefer this destination to its own address, as a forward's source.
			n.gateway.AddAddresses("lo", "fd88::1")
			n.peer.connect("[fd88::1]:9000", servers)
			for _, c := range []struct{ server, forward, own string }{
				{"192.0.2.1", "127.0.0.1:9004", "10.77.0.1"},
				{"[2001:db8::1]", "127.0.0.1:9006", "fd77::1"},
			} {
				// The answer is larger than the link's packets.
				n.gateway.answerUDP("udp", c.server+":7", func(query []byte) []byte { return []byte(strings.Repeat(string(query), 1000)) })
				if answer, err := n.peer.askUDP(c.server+":7", "echo"); answer != strings.Repeat("echo", 1000) {
					t.Errorf("UDP to %s gave %d bytes, %v", c.server, len(answer), err)
				}
				if _, err := n.peer.askUDP(c.server+":9", "anyone?"); !errors.Is(err, syscall.ECONNREFUSED) {
					t.Errorf("a closed UDP port of %s gave %v", c.server, err)
				}
				if _, err := n.peer.dialOn("tcp", c.server+":9"); !errors.Is(err, syscall.ECONNREFUSED) {
					t.Errorf("a closed TCP port of %s gave %v", c.server, err)
				}
				n.peer.connect(c.server+":9000", servers)
				if _, arrived := n.gateway.connect(c.forward, atPeer); arrived.RemoteAddr().(*net.TCPAddr).IP.String() != c.own {
					t.Errorf("a forward came from %v, want %s", arrived.RemoteAddr(), c.own)
				}
			}
			if conns := n.serve.ctl("conns"); !strings.Contains(conns, "192.0.2.1:9000") || !strings.Contains(conns, "[2001:db8::1]:9000") {
				t.Errorf("ctl conns lacks the gateway's connections:\n%s", conns)
			}
			eventually(t, "the metrics count three connections", func() bool {
				return strings.Contains(n.serve.ctl("metrics"), "\nuto_stack_egress_connections 3\n")
			})
		})
	}
}

func TestGatewayFragmentsUDPUnlessThatIsForbidden(t *testing.T) {
	t.Parallel()
	n := newEgressNetwork(t, "fd:3", egressToAll)
	n.gateway.IP("route replace local 192.0.2.1 dev lo table local mtu lock 1300")
	n.gateway.answerUDP("udp", "192.0.2.1:7", func(query []byte) []byte { return query[:1] })
	message := strings.Repeat("x", 1400)
	// Linux sets DF until it knows that a datagram is too big.
	if _, err := n.peer.askUDP("192.0.2.1:7", message); !errors.Is(err, syscall.EMSGSIZE) {
		t.Errorf("a datagram with DF gave %v", err)
	}
	if route := n.peer.Run("ip", "route", "get", "192.0.2.1"); !strings.Contains(route, "mtu 1300") {
		t.Errorf("the peer has not learnt the MTU: %s", route)
	}
	if answer, err := n.peer.askUDP("192.0.2.1:7", message); answer != "x" {
		t.Errorf("a datagram without DF gave %q, %v", answer, err)
	}
}

func TestLookupsAtAnOutsideResolverNeitherMeetACapNorEndOtherMappings(t *testing.T) {
	t.Parallel()
	n := newEgressNetwork(t, "fd:3", egressToAll)
	n.gateway.answerUDP("udp", "192.0.2.1:53", func(query []byte) []byte { return query })
	var stun net.PacketConn
	n.gateway.Must(func() (err error) { stun, err = net.ListenPacket("udp", "192.0.2.1:3478"); return err })
	defer stun.Close()
	call, err := n.peer.dialOn("udp", "192.0.2.1:3478")
	check(t, err)
	seenAs := func() string {
		_, err := call.Write([]byte{0})
		check(t, errors.Join(err, stun.SetDeadline(time.Now().Add(patience))))
		_, from, err := stun.ReadFrom([]byte{0})
		check(t, err)
		return from.String()
	}
	before := seenAs()
	for range 2500 {
		if answer, err := n.peer.askUDP("192.0.2.1:53", "query"); answer != "query" {
			t.Fatalf("a lookup gave %q, %v", answer, err)
		}
	}
	check(t, call.SetDeadline(time.Now().Add(patience)))
	if after := seenAs(); after != before {
		t.Errorf("an idle socket went from %s to %s", before, after)
	}
}

func TestGatewayAnswersDNSFromTheHostsResolvConf(t *testing.T) {
	t.Parallel()
	n := newEgressNetwork(t, "fd:3", "--egress 192.0.2.0/24")
	for _, last := range []byte{53, 54} {
		n.gateway.serveDNS(fmt.Sprint("127.0.0.", last), last)
	}
	n.gateway.answerUDP("udp", "127.0.0.55:53", func(query []byte) []byte { time.Sleep(2500 * time.Millisecond); return answerDNS(query, 55) })
	query, err := (&dnsmessage.Message{Questions: []dnsmessage.Question{{Name: dnsmessage.MustNewName("far.example."), Type: dnsmessage.TypeA, Class: dnsmessage.ClassINET}}}).Pack()
	check(t, err)
	wantAnswerFrom := func(last byte, gateways ...string) {
		t.Helper()
		for _, gateway := range gateways {
			if answer, err := n.peer.askUDP(gateway, string(query)); answer != string(answerDNS(query, last)) {
				t.Errorf("%s answered %q, %v, want the answer of 127.0.0.%d", gateway, answer, err, last)
			}
		}
	}
	wantAnswerFrom(53, "10.77.0.1:53", "[fd77::1]:53")
	check(t, os.WriteFile(n.resolvConf, []byte("nameserver 127.0.0.55\nnameserver 127.0.0.99\n"), 0o644))
	wantAnswerFrom(55, "10.77.0.1:53") // It is late, and the other server is down.
	check(t, os.WriteFile(n.resolvConf, []byte("nameserver 127.0.0.99\r\nnameserver 127.0.0.54\r\n"), 0o644))
	wantAnswerFrom(54, "10.77.0.1:53", "[fd77::1]:53")

	client, err := n.peer.dialOn("tcp", "10.77.0.1:53")
	check(t, err)
	_, err = client.Write(lookup.Frame(query))
	check(t, errors.Join(err, client.(*net.TCPConn).CloseWrite()))
	if answer, err := io.ReadAll(client); err != nil || string(answer) != string(lookup.Frame(answerDNS(query, 54))) {
		t.Errorf("over TCP, the answer is %q, %v", answer, err)
	}
	n.serve.ctl("expose", "add", "53=5353")
	n.peer.connect("10.77.0.1:53", n.gateway.Listen("127.0.0.1:5353"))
}

func TestGatewayRefusesWhatEgressDoesNotName(t *testing.T) {
	t.Parallel()
	n := newEgressNetwork(t, "fd:3", "--egress 192.0.2.1 --egress 10.0.0.0/8")
	n.gateway.IP("address add 192.0.2.2/32 dev lo")
	n.gateway.IP("address add 10.77.0.3/32 dev lo")
	servers := n.gateway.Listen(":9000")
	n.peer.connect("192.0.2.1:9000", servers)
	for _, address := range []string{"192.0.2.2:9000", "[2001:db8::1]:9000", "10.77.0.3:9000"} {
		n.gateway.answerUDP("udp", address, func(query []byte) []byte { return query })
		if _, err := n.peer.dialOn("tcp", address); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("TCP to %s gave %v", address, err)
		}
		if _, err := n.peer.askUDP(address, "echo"); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("UDP to %s gave %v", address, err)
		}
	}
	n.serve.Await("to 192.0.2.2:9000: no --egress covers it")
	// The gateway's host has no route to this one.
	if _, err := n.peer.dialOn("tcp", "10.1.0.1:9000"); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("an unreachable host gave %v", err)
	}
	if text := n.serve.ctl("metrics"); !strings.Contains(text, "\nuto_stack_egress_refused_total 6\n") || !strings.Contains(text, "\nuto_stack_egress_dials_failed_total 1\n") {
		t.Errorf("want 6 refusals and 1 failed dial:\n%s", text)
	}
}

// answersPing sends one echo request of the given size.
func (h *host) answersPing(address string, size int, wait time.Duration) bool {
	network, request, reply := "ip4:icmp", icmp.Type(ipv4.ICMPTypeEcho), icmp.Type(ipv4.ICMPTypeEchoReply)
	if strings.Contains(address, ":") {
		network, request, reply = "ip6:ipv6-icmp", ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply
	}
	c, err := h.dialOn(network, address)
	check(h.t, err)
	packet, _ := (&icmp.Message{Type: request, Body: &icmp.Echo{Data: make([]byte, size)}}).Marshal(nil)
	_, err = c.Write(packet)
	check(h.t, errors.Join(err, c.SetDeadline(time.Now().Add(wait))))
	for buffer := make([]byte, 1<<16); ; {
		n, _, err := c.(*net.IPConn).ReadFrom(buffer)
		if err != nil {
			return false
		}
		if answer, err := icmp.ParseMessage(reply.Protocol(), buffer[:n]); err == nil && answer.Type == reply {
			return true
		}
	}
}

func TestGatewayOnEthernetClaimsNoOtherAddress(t *testing.T) {
	t.Parallel()
	n := newEgressNetwork(t, "fd:3,ethernet", egressToAll)
	for _, size := range []int{10, 3000} {
		for _, own := range []string{"10.77.0.1", "fd77::1"} {
			if !n.peer.answersPing(own, size, patience) {
				t.Errorf("%s ignores a ping of %d bytes", own, size)
			}
		}
		for _, other := range []string{"192.0.2.1", "2001:db8::1", "10.77.0.9", "fd77::9"} {
			if n.peer.answersPing(other, size, 200*time.Millisecond) {
				t.Errorf("%s answers a ping of %d bytes", other, size)
			}
		}
	}
	// The gateway has to ask for the link addresses of these new sources.
	servers := n.gateway.Listen(":9000")
	n.peer.IP("address add 10.77.0.4/24 dev uto0")
	n.peer.IP("address add fd77::4/64 dev uto0 nodad")
	n.peer.IP("route add 192.0.2.1 via 10.77.0.1 src 10.77.0.4")
	n.peer.IP("route add 2001:db8::1 via fd77::1 src fd77::4")
	n.peer.connect("192.0.2.1:9000", servers)
	n.peer.connect("[2001:db8::1]:9000", servers)
	for line := range strings.Lines(n.peer.Run("ip", "neighbour")) {
		if address := strings.Fields(line)[0]; strings.Contains(line, "lladdr") && address != "10.77.0.1" && address != "fd77::1" {
			t.Errorf("the gateway has claimed %s", line)
		}
	}
}

func TestServerThatClosesWhileTheGatewaysPeerIsAwayLosesNothing(t *testing.T) {
	t.Parallel()
	n := newEgressNetwork(t, "fd:3", egressToAll)
	neighbour := n.gateway.addRelayNeighbour()
	streams := make(map[net.Conn]*verifier)
	var clients, servers []net.Conn
	for address, h := range map[string]*host{"192.0.2.1:9000": n.gateway, "10.88.0.2:9000": neighbour} {
		// With fewer retries, the probes would never back off far enough to end an orphan.
		h.Run("sh", "-c", impatientKernel+" && echo 4 > tcp_retries2")
		client, server := n.peer.connect(address, h.Listen(address))
		clients, servers = append(clients, client), append(servers, server)
	}
	n.peer.IP("address del 10.77.0.2/24 dev uto0")
	for i, server := range servers {
		streams[clients[i]] = newVerifier(writeUntilBlocked(server))
		check(t, server.Close())
	}
	time.Sleep(orphansOutage)
	n.peer.IP("address add 10.77.0.2/24 dev uto0")
	n.peer.IP("route replace default via 10.77.0.1")
	n.serve.ctl("link-up")
	for client, stream := range streams {
		check(t, client.SetDeadline(time.Now().Add(patience)))
		_, err := io.Copy(stream, client)
		check(t, err)
		stream.wantAll(t)
	}
}
