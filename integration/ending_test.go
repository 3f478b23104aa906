//go:build integration

package integration

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// sandboxPath is a network of run, with a host on it that a test can cut off.
type sandboxPath struct {
	launcher, server *host
	// address is the server's, as the program knows it.
	address string
	prepare func(flags string, program ...string) *exec.Cmd
}

var sandboxPaths = map[string]func(*testing.T) sandboxPath{"tunnel": tunnelPath, "host": hostPath, "netns": netnsPath}

func tunnelPath(t *testing.T) sandboxPath {
	u := newPlainUser(t)
	u.IP("addr add 198.51.100.80/32 dev lo")
	peer, conf := u.newGateway("192.0.2.1/24", 51820)
	u.describeTunnel(peer + "Endpoint = 127.0.0.1:51820\nAllowedIPs = 0.0.0.0/0\n")
	u.serve("--link wireguard:" + conf + " --egress 198.51.100.80/32")
	return sandboxPath{u.host, u.host, "198.51.100.80", func(flags string, program ...string) *exec.Cmd {
		return u.as(u.sandbox("--wireguard laptop.conf "+flags, program...))
	}}
}

func hostPath(t *testing.T) sandboxPath {
	t.Parallel()
	server := newHost(t)
	leaf := server.attach(1)
	return sandboxPath{leaf, server, "10.77.1.1", leaf.sandbox}
}

func netnsPath(t *testing.T) sandboxPath {
	t.Parallel()
	server := newHost(t)
	leaf := server.attach(1)
	return sandboxPath{server, server, "10.77.1.1", func(flags string, program ...string) *exec.Cmd {
		return server.sandbox("--netns "+leaf.Path()+" "+flags, program...)
	}}
}

// cut drops what the sandbox sends.
func (p sandboxPath) cut() (restore func()) {
	p.server.Run("nft", `table inet cut { chain input { type filter hook input priority 0; udp dport 51820 drop; iifname != lo tcp dport 80 drop; }; }`)
	return func() { p.server.Run("nft", "delete table inet cut") }
}

// endingRun is a Python program in a sandbox, which has printed a line.
type endingRun struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdin          io.Closer
	stdout, stderr *bufio.Reader
}

func (p sandboxPath) start(flags, script string) *endingRun {
	t := p.launcher.t
	t.Helper()
	cmd := p.prepare(flags, hostPython, "-uc", "import os, socket, struct, sys, time\n"+script, p.address)
	stdin, inErr := cmd.StdinPipe()
	stdout, outErr := cmd.StdoutPipe()
	stderr, errErr := cmd.StderrPipe()
	check(t, errors.Join(inErr, outErr, errErr, p.launcher.Do(cmd.Start)))
	t.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
	r := &endingRun{t, cmd, stdin, bufio.NewReader(stdout), bufio.NewReader(stderr)}
	if _, err := r.stdout.ReadString('\n'); err != nil {
		r.wantEnd(0, "a program that starts")
		t.FailNow()
	}
	return r
}

// connect starts a program that runs the script on its connection c, after proceed.
func (p sandboxPath) connect(flags, script string) (*endingRun, net.Conn) {
	t := p.launcher.t
	t.Helper()
	l := p.server.Listen(":80")
	r := p.start(flags, "c = socket.create_connection((sys.argv[1], 80)); print(); sys.stdin.read()\n"+script)
	c, err := l.Accept()
	check(t, err)
	t.Cleanup(func() { _ = c.Close() })
	check(t, c.SetDeadline(time.Now().Add(patience)))
	return r, c
}

func (r *endingRun) proceed() { check(r.t, r.stdin.Close()) }

func (r *endingRun) awaitNotice() {
	r.t.Helper()
	awaitText(r.t, r.stderr, "(Ctrl-C gives up)\n")
}

// wantEnd checks the exit code, and the rest of standard error.
func (r *endingRun) wantEnd(exitCode int, pattern string) {
	r.t.Helper()
	said, _ := io.ReadAll(r.stderr)
	if got := exitCodeOf(r.cmd); got != exitCode || !regexp.MustCompile(pattern).Match(said) {
		r.t.Errorf("run ended with status %d and %q, want %d and %s", got, said, exitCode, pattern)
	}
}

// noWarning allows the notice of a wait, which a busy machine can cause.
const noWarning = `^(.*Ctrl-C gives up.*\n)?$`

func wantStream(t *testing.T, c net.Conn, size int64) {
	t.Helper()
	if n, err := io.Copy(io.Discard, c); n != size || err != nil {
		t.Errorf("%d bytes arrived and then %v, want %d and a clean end", n, err, size)
	}
}

func wantReset(t *testing.T, c net.Conn) {
	t.Helper()
	if n, err := io.Copy(io.Discard, c); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("%d bytes arrived and then %v, want a reset", n, err)
	}
}

func TestEndingDeliversAfterAnOutage(t *testing.T) {
	t.Parallel()
	for name, newPath := range sandboxPaths {
		for _, tcp := range []string{"--uto=1h", "--stock"} {
			t.Run(name+tcp, func(t *testing.T) {
				p := newPath(t)
				r, c := p.connect(tcp, "c.sendall(bytes(50_000)); os._exit(7)")
				restore := p.cut()
				r.proceed()
				r.awaitNotice()
				restore()
				r.wantEnd(7, `^$`)
				wantStream(t, c, 50_000) // only now, so that no reset may follow the FIN
			})
		}
	}
}

func TestEndingPassesOnTheLastPacket(t *testing.T) {
	for name, newPath := range sandboxPaths {
		t.Run(name+", a datagram", func(t *testing.T) {
			p := newPath(t)
			got := make(chan string, 1)
			p.server.answerUDP("udp", ":80", func(query []byte) []byte { got <- string(query); return nil })
			p.start("", `print(); socket.socket(type=socket.SOCK_DGRAM).sendto(b"last", (sys.argv[1], 80)); os._exit(0)`).wantEnd(0, `^$`)
			eventually(t, "the datagram has arrived", func() bool { return len(got) > 0 })
		})
		t.Run(name+", a reset", func(t *testing.T) {
			r, c := newPath(t).connect("", `c.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)); os._exit(0)`)
			r.proceed()
			r.wantEnd(0, `^$`)
			wantReset(t, c)
		})
	}
}

func TestEndingReportsWhatIsLost(t *testing.T) {
	const write, lost = "c.sendall(bytes(50_000))", `^uto-stack: warning: up to 50000 bytes .* did not reach .*:80\n$`
	inOutage := func(t *testing.T, script string) *endingRun {
		p := tunnelPath(t)
		r, _ := p.connect("--uto 1d", script)
		p.cut()
		r.proceed()
		return r
	}
	t.Run("at a signal", func(t *testing.T) {
		r := inOutage(t, write)
		r.awaitNotice()
		check(t, r.cmd.Process.Signal(syscall.SIGTERM))
		r.wantEnd(0, lost)
	})
	t.Run("at the timeout", func(t *testing.T) {
		inOutage(t, "c.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 500);"+write).wantEnd(0, lost[1:])
	})
	t.Run("a FIN", func(t *testing.T) {
		inOutage(t, "sys.exit(28)").wantEnd(28, `^uto-stack: warning: .* the close of the connection may not have\n$`)
	})
	t.Run("a datagram without a handshake", func(t *testing.T) {
		p := tunnelPath(t)
		p.cut()
		p.start("", `print(); socket.socket(type=socket.SOCK_DGRAM).sendto(b"last", (sys.argv[1], 80))`).wantEnd(0, `datagram to 198.51.100.80 was not sent`)
	})
	t.Run("a close with unread data", func(t *testing.T) {
		p := hostPath(t)
		r, c := p.connect("", "c.recv(1, socket.MSG_PEEK);"+write)
		_, err := c.Write([]byte("unread"))
		check(t, err)
		p.cut()
		r.proceed()
		r.wantEnd(0, lost)
	})
	t.Run("not a farewell that meets a reset", func(t *testing.T) {
		r, c := hostPath(t).connect("", `c.recv(1, socket.MSG_PEEK); c.send(b"bye"); c.close()`)
		_, err := c.Write([]byte("bye"))
		check(t, errors.Join(err, c.Close()))
		r.proceed()
		r.wantEnd(0, `^$`)
	})
}

func TestEndingEndsAndNamesWhatIsLeft(t *testing.T) {
	p := tunnelPath(t)
	dir := p.prepare("").Dir
	r, c := p.connect("--writable .", `
import mmap, signal
ready, tell = os.pipe()
if os.fork() == 0:
    os.setsid(); signal.signal(signal.SIGTERM, lambda *_: print("asked"))
    file = open("file", "w+b"); file.truncate(4); mapped = mmap.mmap(file.fileno(), 4); mapped[:] = b"kept"
    c.sendall(bytes(500_000)); os.write(tell, b"1")
    while True: time.sleep(0.1)
os.read(ready, 1); sys.exit(3)`)
	r.proceed()
	wantStream(t, c, 500_000)
	awaitText(t, r.stdout, "asked")
	r.wantEnd(3, `uto-stack: warning: ended .*\("python3"\): add --wait-all.*\n$`)
	if text, err := os.ReadFile(dir + "/file"); string(text) != "kept" {
		t.Errorf("the killed process's file holds %q (%v)", text, err)
	}
}

func TestEndingWaitsForAllAndSignalsThem(t *testing.T) {
	r := tunnelPath(t).start("--wait-all", `
parent = os.getpid()
if os.fork() > 0: sys.exit(3)
os.setsid()
while os.getppid() == parent: time.sleep(0.01)
time.sleep(1.5); print(); time.sleep(100)`)
	check(t, r.cmd.Process.Signal(syscall.SIGTERM))
	r.wantEnd(3, `^$`)
}

func TestEndingOutlastsABrokenStandardError(t *testing.T) {
	p := tunnelPath(t)
	cmd := p.prepare("", "sh", "-c", "sleep 100 & exit 3")
	r, w, err := os.Pipe()
	check(t, errors.Join(err, r.Close()))
	cmd.Stderr = w
	check(t, errors.Join(p.launcher.Do(cmd.Start), w.Close()))
	if got := exitCodeOf(cmd); got != 3 {
		t.Errorf("status %d, want the program's", got)
	}
}

// publish starts a server that runs the script on its one connection c.
func (p sandboxPath) publish(script string) (r *endingRun, client *net.TCPConn) {
	t := p.launcher.t
	t.Helper()
	r = p.start("--publish 8080", "s = socket.create_server(('127.0.0.1', 8080)); print(); c = s.accept()[0]\n"+script)
	check(t, p.launcher.Do(func() (err error) {
		client, err = net.DialTCP("tcp", nil, &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 8080})
		return err
	}))
	t.Cleanup(func() { _ = client.Close() })
	check(t, client.SetDeadline(time.Now().Add(patience)))
	return r, client
}

func TestPublishPassesOnHowAConnectionEnds(t *testing.T) {
	t.Parallel()
	const reset = `c.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)); c.close(); sys.stdin.read()`
	// fill writes more than the host's kernel takes for a client that does not read.
	const fill = `
c.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 << 20); c.settimeout(1); total = 0
try:
    while True: total += c.send(bytes(1 << 16))
except TimeoutError: print(total)`
	t.Run("the server's answer and reset", func(t *testing.T) {
		_, client := tunnelPath(t).publish("c.recv(1); c.send(b'no');" + reset)
		_, err := client.Write([]byte{0})
		check(t, err)
		_, err = io.ReadFull(client, make([]byte, 2))
		check(t, err)
		wantReset(t, client)
	})
	t.Run("the server's reset after a half-close", func(t *testing.T) {
		_, client := tunnelPath(t).publish("c.recv(1);" + reset)
		check(t, client.CloseWrite())
		wantReset(t, client)
	})
	t.Run("the client's reset", func(t *testing.T) {
		r, client := tunnelPath(t).publish("print('accepted'); c.recv(1)")
		awaitText(t, r.stdout, "accepted")
		check(t, errors.Join(client.SetLinger(0), client.Close()))
		r.wantEnd(1, "ConnectionResetError")
	})
	t.Run("a server that exits", func(t *testing.T) {
		r, client := tunnelPath(t).publish(fill)
		var total int64
		_, err := fmt.Fscan(r.stdout, &total)
		check(t, err)
		r.awaitNotice()
		wantStream(t, client, total)
		r.wantEnd(0, `^$`)
	})
	t.Run("a client that reads after the run", func(t *testing.T) {
		r, client := tunnelPath(t).publish("c.sendall(bytes(300_000))")
		r.wantEnd(0, noWarning)
		wantStream(t, client, 300_000)
	})
	t.Run("a wait that is given up", func(t *testing.T) {
		r, client := tunnelPath(t).publish(fill)
		r.awaitNotice()
		check(t, r.cmd.Process.Signal(syscall.SIGHUP))
		r.wantEnd(0, `did not reach `+client.LocalAddr().String())
		wantReset(t, client)
	})
}

func TestRunOutlastsAStopOfItsOwnProcesses(t *testing.T) {
	t.Parallel()
	for name, newPath := range sandboxPaths {
		t.Run(name, func(t *testing.T) {
			p := newPath(t)
			r, c := p.connect("", "c.sendall(bytes(50_000))")
			restore := p.cut()
			r.proceed()
			r.awaitNotice()
			pids := []int{r.cmd.Process.Pid}
			for child := range strings.FieldsSeq(p.launcher.Run("sh", "-c", fmt.Sprintf("cat /proc/%d/task/*/children", pids[0]))) {
				pid, err := strconv.Atoi(child)
				check(t, err)
				pids = append(pids, pid)
			}
			for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGCONT} {
				for _, pid := range pids {
					check(t, syscall.Kill(pid, signal))
					eventually(t, "the signal has taken effect", func() bool {
						status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
						return strings.Contains(string(status), "(stopped)") == (signal == syscall.SIGSTOP)
					})
				}
			}
			restore()
			wantStream(t, c, 50_000)
			r.wantEnd(0, `^$`)
		})
	}
}
