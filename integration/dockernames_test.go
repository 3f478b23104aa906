//go:build integration

package integration

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
)

// lookUp prints the address of each argument, from the C library's resolver.
const lookUp = "import socket, sys; print(*map(socket.gethostbyname, sys.argv[1:]))"

func testNames(e *engine) {
	t := e.t
	const upstream = "10.78.3.53"
	e.docker(strings.Fields("network create --internal --subnet 10.78.3.0/24 --opt com.docker.network.bridge.name=names names")...)
	e.IP("address add %s/24 dev names", upstream)
	e.serveNames(upstream + ":53")
	e.docker(strings.Fields("run --detach --name db --network names --ip 10.78.3.10 base sleep 600")...)
	defer e.docker("rm", "--force", "db")
	id := strings.TrimSpace(e.docker(strings.Fields("run --detach --name asker --network names --runtime uto-runsc " +
		"--dns " + upstream + " --volume /usr:/usr:ro base sleep 600")...))

	wantNames := func(when string) {
		t.Helper()
		// The option use-vc means TCP.
		got := e.docker("exec", "asker", "sh", "-ec", `for o in "" use-vc; do RES_OPTIONS=$o python3 -c "$0" db outside.test; done`, lookUp)
		if want := "10.78.3.10 192.0.2.17\n10.78.3.10 192.0.2.6\n"; got != want {
			t.Errorf("%s, the addresses by UDP and TCP are\n%swant\n%s", when, got, want)
		}
	}
	wantNames("at first")
	roots := strings.TrimSpace(e.Output(e.beside("sh", "-c", "echo /run/docker/runtime-*/moby")))
	e.Output(e.beside(runscBinary(t), "--root", roots, "checkpoint", "--leave-running", "--image-path", t.TempDir(), id))
	wantNames("after a checkpoint")

	path := "/proc/" + strings.TrimSpace(e.docker("inspect", "--format", "{{.State.Pid}}", "asker")) + "/ns/net"
	enter(t, path).Listen(":8053")
	if got := e.docker("exec", "asker", "python3", "-c", `
import errno, socket
print(*(errno.errorcode.get(socket.socket().connect_ex((a, 8053))) for a in ("127.0.0.1", "127.0.0.11")))
own = socket.socket(type=socket.SOCK_DGRAM), socket.socket()
for s in own:
    s.bind(("", 53))
own[1].listen()
print(socket.gethostbyname("db"))`); got != "ECONNREFUSED ECONNREFUSED\n10.78.3.10\n" {
		t.Errorf("got %q, want the kernel's other sockets out of reach, and names to resolve beside the container's own port 53", got)
	}

	identity, err := os.Stat(path)
	check(t, err)
	if got := processesIn(identity); !slices.ContainsFunc(got, func(p string) bool { return strings.Contains(p, "uto-dns-relay") }) {
		t.Errorf("the namespace has %q, want the relay too", got)
	}
	e.docker("kill", "asker")
	eventually(t, "nothing runs in the container's namespace", func() bool { return len(processesIn(identity)) == 0 })
}

// The test acts as the engine, as Docker's own checkpoints are experimental.
func TestNamesResolveAfterARestore(t *testing.T) {
	t.Setenv("TTRPC_ADDRESS", "as from a shim")
	b := newBundle(t, "", "", "sh", "-c", "while sleep 0.1; do busybox nslookup -type=a db.test 127.0.0.11; done")
	resolveAfter := func(args ...string) {
		container := newHost(t)
		container.serveNames("127.0.0.11:5353")
		container.Run("nft", "table ip docker { chain out { type nat hook output priority -100; ip daddr 127.0.0.11 udp dport 53 dnat to 127.0.0.11:5353; }; }")
		b.useNamespace(container.Path())
		printed := b.launch(args...)
		eventually(t, "names resolve after "+args[0], func() bool { return strings.Count(printed(), "192.0.2.17") > 1 })
	}
	resolveAfter("run")
	image := t.TempDir()
	b.call("checkpoint", "--image-path", image, bundleID)
	b.call("delete", "--force", bundleID)
	resolveAfter("restore", "--image-path", image)
}

// processesIn returns the command lines of those in a network namespace.
func processesIn(namespace os.FileInfo) (found []string) {
	processes, _ := filepath.Glob("/proc/[0-9]*")
	for _, process := range processes {
		if theirs, err := os.Stat(process + "/ns/net"); err == nil && os.SameFile(theirs, namespace) {
			line, _ := os.ReadFile(process + "/cmdline")
			found = append(found, string(line))
		}
	}
	return found
}

// serveNames answers every question with 192.0.2.N, where N is the number of the
// IP protocol that brought it.
func (h *host) serveNames(address string) {
	answer := func(query []byte, protocol byte) []byte {
		var m dnsmessage.Message
		if m.Unpack(query) != nil || len(m.Questions) != 1 {
			return nil
		}
		m.Response, m.RecursionAvailable = true, true
		m.Answers = []dnsmessage.Resource{{
			Header: dnsmessage.ResourceHeader{Name: m.Questions[0].Name, Class: dnsmessage.ClassINET},
			Body:   &dnsmessage.AResource{A: [4]byte{192, 0, 2, protocol}},
		}}
		packed, _ := m.Pack()
		return packed
	}
	h.answerUDP("udp", address, func(query []byte) []byte { return answer(query, 17) })
	tcp := h.Listen(address)
	go func() {
		for {
			client, err := tcp.Accept()
			if err != nil {
				return
			}
			// These messages are short, so the length's first byte is 0.
			var length [2]byte
			_, _ = io.ReadFull(client, length[:])
			query := make([]byte, length[1])
			_, _ = io.ReadFull(client, query)
			message := answer(query, 6)
			_, _ = client.Write(append([]byte{0, byte(len(message))}, message...))
			_ = client.Close()
		}
	}()
}
