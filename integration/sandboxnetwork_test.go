//go:build integration

package integration

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/uto-stack/uto-stack/internal/sandbox"
)

// newLeaf returns a host with no firewall that forwards nothing, and its
// gateway, which tells each HTTP client its address.
func newLeaf(t *testing.T) (leaf, gateway *host) {
	gateway = newHost(t)
	leaf = gateway.attach(1)
	leaf.Sysctl("ipv4/ip_forward=0")
	gateway.tellAddresses(":80")
	return leaf, gateway
}

const askGateway = "curl -sSg --noproxy '*' -m 10 http://10.77.1.1/ 'http://[fd77:1::1]/'"

func TestSandboxesReachWhatTheHostReaches(t *testing.T) {
	t.Parallel()
	h, _ := newLeaf(t)
	h.Run("sh", "-ec", `for tool in iptables-nft ip6tables-nft iptables-legacy; do $tool -P FORWARD DROP; done
		iptables-nft -A FORWARD -o docker0 -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT`)
	h.IP("route add 10.213.0.0/16 via 10.77.1.1") // the first choice of subnet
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
	if routes := h.Run("ip", "route", "show", "root", "10.213.0.0/16"); strings.Count(routes, "\n") != 1 {
		t.Errorf("a sandbox took from a network that the host routes:\n%s", routes)
	}
	h.Run("iptables-nft", "-S") // which fails on a rule that it cannot read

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

// killWithCleaner kills a launcher, and first the child that would clean up after it.
func (h *host) killWithCleaner(launcher *os.Process) {
	h.t.Helper()
	children := h.Run("sh", "-c", fmt.Sprintf("cat /proc/%d/task/*/children", launcher.Pid))
	for child := range strings.FieldsSeq(children) {
		if args, _ := os.ReadFile("/proc/" + child + "/cmdline"); strings.Contains(string(args), sandbox.CleanerCommand) {
			pid, err := strconv.Atoi(child)
			check(h.t, err)
			check(h.t, syscall.Kill(pid, syscall.SIGKILL))
		}
	}
	check(h.t, launcher.Kill())
}

// killSandbox starts a sandbox, kills its launcher and cleaner, and waits for
// it to follow. It returns the directory of its record, unless it has --netns.
func (h *host) killSandbox(flags string) (record string) {
	h.t.Helper()
	cmd := h.sandbox(flags, "sh", "-c", "echo; exec sleep 1000")
	stdout := h.launch(cmd)
	if !strings.Contains(flags, "--netns") {
		record = h.recordOfSandbox()
	}
	h.killWithCleaner(cmd.Process)
	ended := make(chan error, 1)
	go func() { _, err := io.ReadAll(stdout); ended <- err }()
	eventually(h.t, "the sandbox has died with its launcher", func() bool { return len(ended) > 0 })
	return record
}

func TestNextRunCleansUpAfterAKill(t *testing.T) {
	h, _ := newLeaf(t)
	h.Run("iptables-nft", "-P", "FORWARD", "DROP")
	before, socket := h.networkState(), filepath.Join(filepath.Dir(binary), "killed.sock")
	h.killSandbox("--control " + socket)
	if slices.Equal(h.networkState(), before) {
		t.Fatal("the kill left nothing to clean up")
	}
	h.inSandbox("", "true")
	h.wantNetworkState("after the next run", before)
	if _, err := os.Lstat(socket); err == nil {
		t.Error("the control socket is still there")
	}
}

func TestBorrowedNamespaceIsGivenBack(t *testing.T) {
	borrowed, h := newLeaf(t)
	name := fmt.Sprint("uto-stack-test-", os.Getpid())
	h.Run("ip", "netns", "attach", name, strings.Split(borrowed.Path(), "/")[4])
	t.Cleanup(func() { h.IP("netns delete %s", name) })
	borrowed.IP("route add 192.0.2.0/24 via 10.77.1.1 metric 7 mtu 1300 table 9")
	borrowed.IP("route add 2001:db8::/32 via fd77:1::1 src fd77:1::2")
	before, flags := borrowed.networkState(), "--netns "+name

	h.killSandbox(flags)
	if slices.Equal(borrowed.networkState(), before) {
		t.Fatal("the kill left nothing to put back")
	}
	if got, want := h.inSandbox(flags, askGateway), "10.77.1.2\nfd77:1::2\n"; got != want {
		t.Errorf("the gateway saw %q, want %q", got, want)
	}
	borrowed.wantNetworkState("after a kill and a run", before)

	h.launch(h.sandbox(flags, "sh", "-c", "echo; exec sleep 50"))
	if stderr, _ := h.Finish(h.sandbox(flags, "true")); !strings.Contains(stderr, "another sandbox") {
		t.Errorf("a second run in the namespace said %q, want that it is taken", stderr)
	}
}

func TestSandboxResolvesThroughTheHostsLoopback(t *testing.T) {
	t.Parallel()
	h, _ := newLeaf(t)
	h.Run("sh", "-ec", "iptables-nft -P INPUT DROP; iptables-nft -A INPUT -i lo -j ACCEPT")
	h.answerUDP("udp4", ":53", func(query []byte) []byte { return answerDNS(query, 1) })
	l := h.Listen(":53")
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
	if got, want := h.Run("unshare", append(args, run.Args...)...), "192.0.2.1\n192.0.2.2\n"; got != want {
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
