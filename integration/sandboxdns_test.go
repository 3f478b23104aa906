//go:build integration

package integration

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/dns/lookup"
	"github.com/uto-stack/uto-stack/internal/relay/accept"
)

// serveDNS says over UDP and TCP that far.example is 192.0.2.last.
func (h *host) serveDNS(address string, last byte) {
	address = net.JoinHostPort(address, "53")
	h.answerUDP("udp", address, func(query []byte) []byte { return answerDNS(query, last) })
	l := h.Listen(address)
	go func() {
		for c := range accept.Loop(h.t.Context(), l.Accept, nil) {
			query, _ := lookup.ReadFramed(c)
			_, _ = c.Write(lookup.Frame(answerDNS(query, last)))
			_ = c.Close()
		}
	}()
}

// lookUpFar resolves a short name for each line of input, all in one process.
const lookUpFar = `
import socket, sys
print(flush=True)
for _ in sys.stdin:
    try:
        print(socket.gethostbyname("far"), flush=True)
    except OSError as error:
        print(error, flush=True)
`

// ownEtc runs its arguments with a private /etc, after the script in $0.
const ownEtc = `mount -t tmpfs tmpfs "$DIR"; mkdir "$DIR/upper" "$DIR/work"
	mount -t overlay overlay -o "lowerdir=/etc,upperdir=$DIR/upper,workdir=$DIR/work" /etc
	cd /etc; rm -f resolv.conf; eval "$0"; exec "$@"`

func TestSandboxFollowsResolvConf(t *testing.T) {
	t.Parallel()
	const write = `conf() { printf 'nameserver %s\nsearch example\n' "$1"; }; `
	for name, start := range map[string]string{
		"a file":          "conf 127.0.0.1 >resolv.conf",
		"a link":          "conf 127.0.0.1 >target; ln -s target resolv.conf",
		"a dangling link": "ln -s target resolv.conf",
		"none":            "",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLaptop(t)
			l.serveDNS("127.0.0.1", 1)
			l.serveDNS("127.0.0.2", 2)
			l.serveDNS("::1", 3)
			l.server.serveDNS(serverIPv4, 4)
			l.server.serveDNS(serverIPv6, 5)
			cmd := l.Command("unshare", append([]string{"--mount", "sh", "-ec", ownEtc, write + start}, l.sandbox("", hostPython, "-c", lookUpFar).Args...)...)
			cmd.Env = append(os.Environ(), "DIR="+tempDirIn(t, filepath.Dir(binary)))
			ask, err := cmd.StdinPipe()
			check(t, err)
			answers := l.launch(cmd)
			_, _ = answers.ReadByte()

			for _, step := range []struct {
				change string
				server int
			}{
				{"conf 127.0.0.2 >resolv.conf", 2},
				{"conf ::1 >new; mv new target; ln -sf target resolv.conf", 3},
				{"conf " + serverIPv4 + " >new; mv new target", 4},
				{"conf 127.0.0.1 >new; mv new resolv.conf", 1},
				{`printf '\357\273\277nameserver ` + serverIPv6 + `\r\nsearch example\r\n' >new; mv new resolv.conf`, 5},
				{"rm resolv.conf; conf 127.0.0.2 >resolv.conf", 2},
			} {
				l.Run("nsenter", "--mount", "--target", fmt.Sprint(cmd.Process.Pid), "sh", "-ec", "cd /etc; "+write+step.change)
				eventually(t, "the sandbox follows "+step.change, func() bool {
					_, _ = fmt.Fprintln(ask) // the read shows a failure
					answer, err := answers.ReadString('\n')
					check(t, err)
					return answer == fmt.Sprintf("192.0.2.%d\n", step.server)
				})
			}
		})
	}
}

// probePort prints "refused" if nothing listens for it at a UDP or TCP address.
const probePort = `
import socket, sys
protocol, address, port = sys.argv[1:]
s = socket.socket(type=socket.SOCK_DGRAM if protocol == "udp" else socket.SOCK_STREAM)
s.settimeout(2)
try:
    s.connect((address, int(port)))
    s.send(bytes.fromhex("000101000001000000000000016100" "00010001"))
    s.recv(1)
except ConnectionRefusedError:
    print("refused")
except TimeoutError:
    print("dropped" if protocol == "udp" or s.getsockopt(6, socket.TCP_INFO) != 1 else "accepted")
`

func TestDNSRelayAnswersOnlyItsSandbox(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	l.Run("nft", "delete table inet admin")
	l.serveDNS("127.0.0.1", 1)
	conf := filepath.Join(t.TempDir(), "resolv.conf")
	check(t, os.WriteFile(conf, []byte("nameserver 127.0.0.1\n"), 0o600))
	run := l.sandbox("", "sh", "-ec", "getent ahostsv4 far.example; exec sleep 50")
	l.launch(l.Command("unshare", append([]string{"--mount", "sh", "-ec", `mount --bind "$0" /etc/resolv.conf; exec "$@"`, conf}, run.Args...)...))

	sockets := regexp.MustCompile(`(?m)^(\w+) .* (10\.213\.[\d.]+)\S*:(\d+) `).FindAllStringSubmatch(l.Run("ss", "-Hlntu"), -1)
	if len(sockets) != 2 {
		t.Fatalf("the relay's sockets are %q, want two", sockets)
	}
	for _, socket := range sockets {
		got := strings.TrimSpace(l.neighbour.Run(hostPython, append([]string{"-c", probePort}, socket[1:]...)...))
		if got != "refused" && got != "dropped" {
			t.Errorf("the neighbour reached the relay at %q", socket[1:])
		}
	}
}
