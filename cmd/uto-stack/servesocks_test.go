package main

import (
	"io"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

// request sends a greeting, a CONNECT to the far stack and data in one write,
// closes its half, and returns the reply code.
func (tn *tunnel) request(t *testing.T, port uint16, data string) (net.Conn, byte) {
	c := must.Get(net.Dial("tcp", tn.proxy)).(*net.TCPConn)
	t.Cleanup(func() { _ = c.Close() })
	_ = c.SetDeadline(time.Now().Add(patience))
	must.Get(c.Write(append([]byte{5, 1, 0, 5, 1, 0, 1, 10, 77, 0, 2, byte(port >> 8), byte(port)}, data...)))
	_ = c.CloseWrite()
	answers := make([]byte, 12)
	must.Get(io.ReadFull(c, answers))
	return c, answers[3]
}

func TestSOCKSKeepsEarlyDataHalfCloseAndReset(t *testing.T) {
	tn := newTunnel(t, "--socks 0")
	client, code := tn.request(t, 9000, "early")
	if code != 0 {
		t.Fatalf("reply %d", code)
	}
	server := must.Get(tn.backend.AcceptTCP())
	_ = server.SetDeadline(time.Now().Add(patience))
	if got, err := io.ReadAll(server); string(got) != "early" || err != nil {
		t.Errorf("read %q, %v", got, err)
	}
	must.Get(server.Write([]byte{1}))
	must.Get(client.Read([]byte{0}))
	_, _ = server.SetLinger(0), server.Close()
	must.EndInReset(t, client)

	if _, code := tn.request(t, 9001, "early"); code != 5 {
		t.Errorf("a closed port gave reply %d, want 5", code)
	}
}

func TestUserTimeoutBoundsADial(t *testing.T) {
	tn := newTunnel(t, "--socks 0 --uto 0 --user-timeout 300ms")
	_ = tn.far.Process.Signal(syscall.SIGSTOP)
	var status syscall.WaitStatus
	must.Get(syscall.Wait4(tn.far.Process.Pid, &status, syscall.WUNTRACED, nil))
	if _, code := tn.request(t, 9000, ""); code != 6 {
		t.Errorf("reply %d, want 6", code)
	}
}

func TestBadSOCKSFlagsAreUsageErrors(t *testing.T) {
	for flags, phrase := range map[string]string{
		"--socks ::1:80":           "[HOST:]PORT",
		"--socks 0 --dns ns.test":  "IP[:PORT]",
		"--socks 0 --dns fd77::53": "--dns has no route",
	} {
		wantOneLine(t, "serve --link fd:999 --addr 10.77.0.1/24 "+flags, exitUsage, phrase)
	}
}
