//go:build integration

package integration

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/sys/unix"
)

// path names the namespace for other processes.
func (h *host) path() (path string) {
	check(h.t, h.do(func() error { path = fmt.Sprintf("/proc/%d/task/%d/ns/net", os.Getpid(), unix.Gettid()); return nil }))
	return path
}

// attach wires a new host to h, on the networks 10.77.n.0/24 and fd77:n::/64.
// h has address 1 and is the default route. The new host has address 2.
func (h *host) attach(n int) *host {
	h.t.Helper()
	leaf := newHost(h.t)
	h.ip(fmt.Sprintf("link add port%d type veth peer name eth0 netns %s", n, leaf.path()))
	for i, end := range []*host{h, leaf} {
		device := []string{fmt.Sprint("port", n), "eth0"}[i]
		end.ip("link set " + device + " addrgenmode none")
		end.ip("link set " + device + " up")
		end.ip(fmt.Sprintf("addr add 10.77.%d.%d/24 dev %s", n, i+1, device))
		end.ip(fmt.Sprintf("addr add fd77:%d::%d/64 dev %s nodad", n, i+1, device))
		end.ip(fmt.Sprintf("addr add fe80::%d/64 dev %s nodad", i+1, device))
	}
	leaf.ip(fmt.Sprintf("route add default via 10.77.%d.1", n))
	leaf.ip(fmt.Sprintf("route add default via fd77:%d::1", n))
	return leaf
}

// networkState describes all that a run may change.
func (h *host) networkState() string {
	lines := strings.Split(h.run("sh", "-c", `ip -br addr; ip -4 route show table all; ip -6 route show table all
		nft -s list ruleset; iptables-legacy -S
		grep . /proc/sys/net/ipv?/conf/*/forwarding /proc/sys/net/ipv?/conf/*/accept_r*`), "\n")
	for i, line := range lines { // the order of equals is free
		words := strings.Fields(line)
		slices.Sort(words)
		lines[i] = strings.Join(words, " ")
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

func (h *host) wantNetworkState(when, want string) {
	h.t.Helper()
	if got := h.networkState(); got != want {
		h.t.Errorf("%s:\n%s\nwant:\n%s", when, got, want)
	}
}

// newLaptop returns a host that forwards nothing, and its gateway, which tells
// each HTTP client its address.
func newLaptop(t *testing.T) (laptop, gateway *host) {
	gateway = newHost(t)
	laptop = gateway.attach(1)
	laptop.run("sh", "-ec", "echo 0 >/proc/sys/net/ipv4/ip_forward; echo 0 >/proc/sys/net/ipv6/conf/all/forwarding")
	l := gateway.listen(":80")
	go func() {
		_ = http.Serve(l, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			client, _, _ := net.SplitHostPort(r.RemoteAddr)
			_, _ = fmt.Fprintln(w, client)
		}))
	}()
	return laptop, gateway
}

const askGateway = "curl -sSg --noproxy '*' -m 10 http://10.77.1.1/ 'http://[fd77:1::1]/'"

func TestSandboxesReachWhatTheHostReaches(t *testing.T) {
	h, _ := newLaptop(t)
	h.run("sh", "-ec", `for tool in iptables-nft ip6tables-nft iptables-legacy; do $tool -P FORWARD DROP; done
		iptables-nft -A FORWARD -o docker0 -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT`)
	h.ip("route add 10.213.0.0/16 via 10.77.1.1") // the first choice of subnet
	before := h.networkState()
	const masqueraded = "10.77.1.2\nfd77:1::2\n"

	first := h.sandbox("", "sh", "-c", "echo; cat")
	release, err := first.StdinPipe()
	check(t, err)
	h.launch(first)
	second := h.sandbox("", "sh", "-c", "echo; cat; "+askGateway)
	proceed, err := second.StdinPipe()
	check(t, err)
	stdout := h.launch(second)
	if routes := h.run("ip", "route", "show", "root", "10.213.0.0/16"); strings.Count(routes, "\n") != 1 {
		t.Errorf("a sandbox took from a network that the host routes:\n%s", routes)
	}
	h.run("iptables-nft", "-S") // which fails on a rule that it cannot read

	// The run that turned forwarding on leaves first.
	check(t, release.Close())
	check(t, first.Wait())
	check(t, proceed.Close())
	if got, _ := io.ReadAll(stdout); string(got) != "\n"+masqueraded {
		t.Errorf("the gateway saw %q, want %q", got, masqueraded)
	}
	check(t, second.Wait())
	h.wantNetworkState("after both runs", before)
}

func TestSandboxDoesNotMakeTheHostARouter(t *testing.T) {
	h, gateway := newLaptop(t)
	neighbour := h.attach(2)
	gateway.ip("route add 10.77.2.0/24 via 10.77.1.2")
	h.launch(h.sandbox("", "sh", "-c", "echo; exec sleep 50"))
	if _, err := neighbour.finish(neighbour.command("curl", "--noproxy", "*", "-m", "1", "http://10.77.1.1/")); err == nil {
		t.Error("the host forwarded for its neighbour")
	}
}

// killSandbox starts a sandbox, kills its launcher and waits for it to follow.
func (h *host) killSandbox(flags string) {
	h.t.Helper()
	cmd := h.sandbox(flags, "sh", "-c", "echo; exec sleep 1000")
	stdout := h.launch(cmd)
	check(h.t, cmd.Process.Signal(syscall.SIGKILL))
	ended := make(chan error, 1)
	go func() { _, err := io.ReadAll(stdout); ended <- err }()
	eventually(h.t, "the sandbox has died with its launcher", func() bool { return len(ended) > 0 })
}

func TestNextRunCleansUpAfterAKill(t *testing.T) {
	h, _ := newLaptop(t)
	h.run("iptables-nft", "-P", "FORWARD", "DROP")
	before, socket := h.networkState(), filepath.Join(filepath.Dir(binary), "killed.sock")
	h.killSandbox("--control " + socket)
	if h.networkState() == before {
		t.Fatal("the kill left nothing to clean up")
	}
	h.inSandbox("", "true")
	h.wantNetworkState("after the next run", before)
	if _, err := os.Lstat(socket); err == nil {
		t.Error("the control socket is still there")
	}
}

func TestBorrowedNamespaceIsGivenBack(t *testing.T) {
	borrowed, h := newLaptop(t)
	name := fmt.Sprint("uto-stack-test-", os.Getpid())
	h.run("ip", "netns", "attach", name, strings.Split(borrowed.path(), "/")[4])
	t.Cleanup(func() { h.ip("netns delete " + name) })
	borrowed.ip("route add 192.0.2.0/24 via 10.77.1.1 metric 7 mtu 1300 table 9")
	borrowed.ip("route add 2001:db8::/32 via fd77:1::1 src fd77:1::2")
	before, flags := borrowed.networkState(), "--netns "+name

	h.killSandbox(flags)
	if borrowed.networkState() == before {
		t.Fatal("the kill left nothing to put back")
	}
	if got, want := h.inSandbox(flags, askGateway), "10.77.1.2\nfd77:1::2\n"; got != want {
		t.Errorf("the gateway saw %q, want %q", got, want)
	}
	borrowed.wantNetworkState("after a kill and a run", before)

	h.launch(h.sandbox(flags, "sh", "-c", "echo; exec sleep 50"))
	if stderr, _ := h.finish(h.sandbox(flags, "true")); !strings.Contains(stderr, "another sandbox") {
		t.Errorf("a second run in the namespace said %q, want that it is taken", stderr)
	}
}

func TestSandboxResolvesThroughTheHostsLoopback(t *testing.T) {
	h, _ := newLaptop(t)
	h.run("sh", "-ec", "iptables-nft -P INPUT DROP; iptables-nft -A INPUT -i lo -j ACCEPT")
	var server net.PacketConn
	check(t, h.do(func() (err error) { server, err = net.ListenPacket("udp4", ":53"); return err }))
	defer func() { _ = server.Close() }()
	go func() {
		for query := make([]byte, 512); ; {
			n, client, err := server.ReadFrom(query)
			if err != nil {
				return
			}
			_, _ = server.WriteTo(answerDNS(query[:n], 1), client)
		}
	}()
	l := h.listen(":53")
	go func() {
		if c, err := l.Accept(); err == nil {
			query := make([]byte, 512)
			n, _ := io.ReadAtLeast(c, query, 3)
			answer := answerDNS(query[2:max(n, 2)], 2)
			_, _ = c.Write(append([]byte{0, byte(len(answer))}, answer...))
			_ = c.Close()
		}
	}()

	conf := filepath.Join(t.TempDir(), "resolv.conf")
	check(t, os.WriteFile(conf, []byte("nameserver 127.0.0.1\nsearch example\n"), 0o600))
	const lookUp = hostPython + ` -c 'import socket; print(socket.gethostbyname("far"))'`
	run := h.sandbox("", "sh", "-ec", lookUp+"; RES_OPTIONS=use-vc "+lookUp)
	args := []string{"--mount", "sh", "-ec", `mount --bind "$0" /etc/resolv.conf; exec "$@"`, conf}
	if got, want := h.run("unshare", append(args, run.Args...)...), "192.0.2.1\n192.0.2.2\n"; got != want {
		t.Errorf("over UDP and TCP the name is %q, want %q", got, want)
	}
}

// answerDNS says that far.example is 192.0.2.last.
func answerDNS(query []byte, last byte) []byte {
	var m dnsmessage.Message
	if m.Unpack(query) != nil || len(m.Questions) != 1 {
		return nil
	}
	m.Response, m.RecursionAvailable = true, true
	if q := m.Questions[0]; q.Name.String() == "far.example." {
		header := dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}
		m.Answers = []dnsmessage.Resource{{Header: header, Body: &dnsmessage.AResource{A: [4]byte{192, 0, 2, last}}}}
	}
	answer, _ := m.Pack()
	return answer
}
