package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/control"
)

const patience = 30 * time.Second

// startServe runs serve on a link's descriptor, and returns its ready line.
// More files become descriptors 4 and up.
func startServe(t *testing.T, descriptor int, flags string, more ...*os.File) (*exec.Cmd, string) {
	t.Helper()
	link := os.NewFile(uintptr(descriptor), "link")
	defer func() { _ = link.Close() }()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	cmd := exec.CommandContext(ctx, must.Get(os.Executable()), strings.Fields("serve --link fd:3 "+flags)...)
	cmd.Env, cmd.ExtraFiles = append(os.Environ(), asCommand+"=1"), append([]*os.File{link}, more...)
	stderr := must.Get(cmd.StderrPipe())
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { cancel(); _ = cmd.Wait() })
	line, _ := bufio.NewReader(stderr).ReadString('\n')
	if !strings.HasPrefix(line, "uto-stack: ready") {
		t.Fatalf("serve %s said %q", flags, line)
	}
	return cmd, line
}

// tunnel is a loopback port that leads through two serve processes to backend.
// Their control sockets are "near" and "far" in the working directory.
type tunnel struct {
	near, far *exec.Cmd
	entrance  string
	proxy     string // near's, with --socks
	metrics   string // near's, with --metrics
	backend   *net.TCPListener
}

func newTunnel(t *testing.T, moreFlags ...string) *tunnel {
	more := " " + strings.Join(moreFlags, " ")
	t.Chdir(t.TempDir())
	wire := must.Get(syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, 0))
	backend := must.Get(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	t.Cleanup(func() { _ = backend.Close() })
	far, _ := startServe(t, wire[0], "--addr 10.77.0.2/24 --uto 5m --lmdr --control far --expose 9000="+backend.Addr().String()+more)
	near, ready := startServe(t, wire[1], "--addr 10.77.0.1/24 --uto 1h --lmdr --control near --forward 0=10.77.0.2:9000"+more)
	ready, metrics, _ := strings.Cut(strings.TrimSpace(ready), ", metrics ")
	_, proxy, _ := strings.Cut(ready, "socks ")
	return &tunnel{near, far, regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(ready), proxy, metrics, backend}
}

// connect returns both ends of a connection that has carried a byte each way.
func (tn *tunnel) connect(t *testing.T) (client, server *net.TCPConn) {
	deadline := time.Now().Add(patience)
	client = must.Get(net.Dial("tcp", tn.entrance)).(*net.TCPConn)
	_ = tn.backend.SetDeadline(deadline)
	server = must.Get(tn.backend.AcceptTCP())
	for _, c := range []net.Conn{client, server} {
		_ = c.SetDeadline(deadline)
		t.Cleanup(func() { _ = c.Close() })
		must.Get(c.Write([]byte{0}))
	}
	must.Get(client.Read([]byte{0}))
	must.Get(server.Read([]byte{0}))
	return client, server
}

func conns(t *testing.T, socket string) (conns []control.Conn) {
	t.Helper()
	stdout, stderr, _ := invoke("ctl", "conns", "--json", "--control", socket)
	if err := json.Unmarshal([]byte(stdout), &conns); err != nil || conns == nil {
		t.Fatalf("conns printed %q and %q", stdout, stderr)
	}
	return conns
}

func TestServeCarriesDataAndHalfClose(t *testing.T) {
	client, server := newTunnel(t).connect(t)
	data := must.Get(io.ReadAll(io.LimitReader(rand.NewChaCha8([32]byte{}), 2<<20)))
	for _, ends := range [][2]*net.TCPConn{{client, server}, {server, client}} {
		go func() { _, _ = ends[0].Write(data); _ = ends[0].CloseWrite() }()
		if got, err := io.ReadAll(ends[1]); err != nil || !bytes.Equal(got, data) {
			t.Fatalf("read %d of %d bytes, then %v", len(got), len(data), err)
		}
	}
}

func TestServePassesOnAReset(t *testing.T) {
	client, server := newTunnel(t).connect(t)
	_, _ = server.SetLinger(0), server.Close()
	must.EndInReset(t, client)
}

func TestServePassesOnAResetThatFollowsAHalfClose(t *testing.T) {
	client, server := newTunnel(t).connect(t)
	_ = client.CloseWrite()
	must.Get(io.ReadAll(server))
	_, _ = client.SetLinger(0), client.Close()
	raw := must.Get(server.SyscallConn())
	// Only a write would report the reset now, and that would also provoke one.
	if err := raw.Read(func(fd uintptr) bool {
		return must.Get(syscall.GetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_ERROR)) != 0
	}); err != nil {
		t.Errorf("no reset arrived: %v", err)
	}
}

func TestServePassesOnARefusal(t *testing.T) {
	tn := newTunnel(t)
	_ = tn.backend.Close()
	client, err := net.Dial("tcp", tn.entrance)
	if errors.Is(err, syscall.ECONNRESET) {
		return // the reset overtook Dial's return
	}
	defer func() { _ = client.Close() }()
	_ = must.Get(client, err).SetDeadline(time.Now().Add(patience))
	must.EndInReset(t, client)
}

func TestSIGTERMResetsTransfersAndCleansUp(t *testing.T) {
	tn := newTunnel(t)
	client, server := tn.connect(t)
	_ = tn.far.Process.Signal(syscall.SIGTERM)
	if err := tn.far.Wait(); err != nil {
		t.Errorf("serve ended with %v", err)
	}
	must.EndInReset(t, client)
	must.EndInReset(t, server)
	if _, err := os.Stat("far"); !os.IsNotExist(err) {
		t.Errorf("the control socket remains: %v", err)
	}
}

func TestCtlShowsTheTimeoutAndAppliesAMove(t *testing.T) {
	tn := newTunnel(t)
	if got := conns(t, "far"); len(got) != 0 {
		t.Errorf("connections at the start: %+v", got)
	}
	tn.connect(t)
	for _, event := range []string{"link-up", "moved"} {
		if _, stderr, code := invoke("ctl", event, "--control", "far"); code != 0 {
			t.Fatal(stderr)
		}
	}
	wantUTO := control.UTO{AdvertisedSeconds: 300, RemoteSeconds: 3600, EffectiveSeconds: 3600, Changeable: true}
	wantLMDR := control.LMDR{Negotiated: true, LocalMoves: 1}
	if got := conns(t, "far"); len(got) != 1 || got[0].Local != "10.77.0.2:9000" || got[0].UTO != wantUTO || got[0].LMDR != wantLMDR {
		t.Errorf("got %+v, want one connection with %+v and %+v", got, wantUTO, wantLMDR)
	}
	if table, _, _ := invoke("ctl", "conns", "--control", "far"); !strings.Contains(table, "  ESTABLISHED  ") {
		t.Errorf("table:\n%s", table)
	}
}

func TestKeepAliveEndsAnIdleRelayWhosePeerIsSilent(t *testing.T) {
	const flags = "--uto 0 --keepalive 200ms"
	t.Run("forward", func(t *testing.T) {
		tn := newTunnel(t, flags)
		client, _ := tn.connect(t)
		_ = tn.far.Process.Signal(syscall.SIGSTOP)
		must.EndInReset(t, client)
	})
	t.Run("expose", func(t *testing.T) {
		tn := newTunnel(t, flags)
		_, server := tn.connect(t)
		_ = tn.near.Process.Signal(syscall.SIGSTOP)
		must.EndInReset(t, server)
	})
}

func TestInterfaceLimitCapsTheTimeout(t *testing.T) {
	newTunnel(t, "--uto-interface-max fd:3=10m").connect(t)
	if stdout, _, _ := invoke("ctl", "conns", "--json", "--control", "far"); !regexp.MustCompile(`"effective_s": *600\b`).MatchString(stdout) {
		t.Errorf("want a timeout of 600 s in %s", stdout)
	}
}

func TestInterfaceLimitMustNameTheLink(t *testing.T) {
	_, stderr, status := invoke("serve", "--link", "fd:999", "--addr", "10.77.0.1/24", "--uto", "1h", "--uto-interface-max", "eth0=1h")
	if status != 2 || !strings.Contains(stderr, "write fd:999=DURATION") {
		t.Errorf("serve said %q, with status %d", stderr, status)
	}
}
