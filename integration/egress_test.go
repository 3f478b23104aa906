//go:build integration

package integration

import (
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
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
	check(t, n.gateway.do(func() error {
		// The namespace's thread ends with the test, and these mounts with it.
		if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
			return err
		}
		if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
			return err
		}
		return unix.Mount(n.resolvConf, "/etc/resolv.conf", "", unix.MS_BIND, "")
	}))
	n.gateway.ip("address add 192.0.2.1/32 dev lo")
	n.gateway.ip("address add 2001:db8::1/128 dev lo")
	device := n.peer.openTunTap("uto0", inheritedDevices[link]|unix.IFF_NO_PI)
	for _, command := range []string{
		"link set uto0 up", "address add 10.77.0.2/24 dev uto0", "address add fd77::2/64 dev uto0 nodad",
		"route add default via 10.77.0.1", "route add default via fd77::1",
	} {
		n.peer.ip(command)
	}
	n.serve = n.gateway.serve("--link "+link+" --addr 10.77.0.1/24 --addr fd77::1/64 --uto 1h "+flags, device)
	return n
}

const egressToAll = "--egress 0.0.0.0/0 --egress ::/0"

func (h *host) dialOn(network, address string) (c net.Conn, err error) {
	err = h.do(func() (err error) { c, err = net.DialTimeout(network, address, patience); return err })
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

			servers, atPeer := n.gateway.listen(":9000"), n.peer.listen(":9000")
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
			eventually(t, "the metrics count two connections", func() bool {
				return strings.Contains(n.serve.ctl("metrics"), "\nuto_stack_egress_connections 2\n")
			})
		})
	}
}

func TestGatewayAnswersDNSFromTheHostsResolvConf(t *testing.T) {
	t.Parallel()
	n := newEgressNetwork(t, "fd:3", "--egress 192.0.2.0/24")
	for _, server := range []string{"127.0.0.53", "127.0.0.54"} {
		n.gateway.answerUDP("udp", server+":53", func([]byte) []byte { return []byte(server) })
	}
	wantAnswerFrom := func(server string) {
		t.Helper()
		for _, gateway := range []string{"10.77.0.1:53", "[fd77::1]:53"} {
			if answer, err := n.peer.askUDP(gateway, "query"); answer != server {
				t.Errorf("%s answered %q, %v, want the answer of %s", gateway, answer, err, server)
			}
		}
	}
	wantAnswerFrom("127.0.0.53")
	check(t, os.WriteFile(n.resolvConf, []byte("nameserver 127.0.0.99\r\nnameserver 127.0.0.54\r\n"), 0o644))
	wantAnswerFrom("127.0.0.54")

	n.peer.connect("10.77.0.1:53", n.gateway.listen("127.0.0.54:53"))
	n.serve.ctl("expose", "add", "53=5353")
	n.peer.connect("10.77.0.1:53", n.gateway.listen("127.0.0.1:5353"))
}
