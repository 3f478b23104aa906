//go:build integration

package integration

import (
	"net"
	"os/exec"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
)

// host is a host of the rig, to which the tests add their own steps.
type host struct {
	*rig.Host
	t testing.TB
}

func newHost(t testing.TB) *host {
	t.Helper()
	return &host{rig.NewHost(t), t}
}

// enter returns a host in the namespace at path.
func enter(t testing.TB, path string) *host {
	t.Helper()
	return &host{rig.Enter(t, path), t}
}

// daemon runs a command until the test ends, and returns once it has printed text.
// It is killed, as some ignore SIGTERM.
func (h *host) daemon(cmd *exec.Cmd, text string) {
	h.t.Helper()
	p := h.Start(cmd)
	h.t.Cleanup(func() { _ = p.Kill() })
	p.Await(text)
}

// answerUDP replies to each datagram until the test ends.
func (h *host) answerUDP(network, address string, answer func(query []byte) []byte) {
	h.t.Helper()
	var server net.PacketConn
	h.Must(func() (err error) { server, err = net.ListenPacket(network, address); return err })
	h.t.Cleanup(func() { _ = server.Close() })
	go func() {
		for query := make([]byte, 512); ; {
			n, client, err := server.ReadFrom(query)
			if err != nil {
				return
			}
			_, _ = server.WriteTo(answer(query[:n]), client)
		}
	}()
}

// connect dials address, and returns that end and the one that arrives at l.
func (h *host) connect(address string, l net.Listener) (client, server net.Conn) {
	h.t.Helper()
	deadline := time.Now().Add(patience)
	h.Must(func() (err error) { client, err = net.DialTimeout("tcp", address, patience); return err })
	check(h.t, l.(*net.TCPListener).SetDeadline(deadline))
	server, err := l.Accept()
	check(h.t, err)
	for _, c := range []net.Conn{client, server} {
		check(h.t, c.SetDeadline(deadline))
		h.t.Cleanup(func() { _ = c.Close() })
	}
	return client, server
}
