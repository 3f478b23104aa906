//go:build integration

package integration

import (
	"context"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/netns"
)

// host is a network namespace that lasts as long as its test.
type host struct {
	t         *testing.T
	namespace *netns.Namespace
}

func newHost(t *testing.T) *host {
	t.Helper()
	namespace, err := netns.New()
	check(t, err)
	t.Cleanup(namespace.Close)
	return &host{t: t, namespace: namespace}
}

// do runs f inside the namespace.
func (h *host) do(f func() error) error { return h.namespace.Do(f) }

// command prepares a process that cannot outlive the test.
func (h *host) command(name string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	h.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.SysProcAttr = &unix.SysProcAttr{Pdeathsig: unix.SIGKILL}
	return cmd
}

// finish runs cmd to its end, and returns its standard error.
func (h *host) finish(cmd *exec.Cmd) (string, error) {
	h.t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	check(h.t, h.do(cmd.Start))
	err := cmd.Wait()
	return stderr.String(), err
}

// run runs a command that must succeed, and returns its standard output.
func (h *host) run(name string, args ...string) string {
	h.t.Helper()
	var stdout strings.Builder
	cmd := h.command(name, args...)
	cmd.Stdout = &stdout
	if stderr, err := h.finish(cmd); err != nil {
		h.t.Fatalf("%v: %v\n%s", cmd, err, stderr)
	}
	return stdout.String()
}

func (h *host) ip(args string) {
	h.t.Helper()
	h.run("ip", strings.Fields(args)...)
}

// addAddresses waits until each is in use, as the kernel finishes an IPv6 address in the background.
func (h *host) addAddresses(device string, addresses ...string) {
	h.t.Helper()
	for _, address := range addresses {
		h.run("ip", "address", "add", address, "dev", device)
		if strings.Contains(address, ":") {
			eventually(h.t, address+" is local", func() bool { return h.run("ip", "-6", "route", "show", "table", "local", address) != "" })
		}
	}
}

func (h *host) listen(address string) (l net.Listener) {
	h.t.Helper()
	check(h.t, h.do(func() (err error) { l, err = net.Listen("tcp", address); return err }))
	h.t.Cleanup(func() { _ = l.Close() })
	return l
}

// answerUDP replies to each datagram until the test ends.
func (h *host) answerUDP(network, address string, answer func(query []byte) []byte) {
	h.t.Helper()
	var server net.PacketConn
	check(h.t, h.do(func() (err error) { server, err = net.ListenPacket(network, address); return err }))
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
	check(h.t, h.do(func() (err error) { client, err = net.DialTimeout("tcp", address, patience); return err }))
	check(h.t, l.(*net.TCPListener).SetDeadline(deadline))
	server, err := l.Accept()
	check(h.t, err)
	for _, c := range []net.Conn{client, server} {
		check(h.t, c.SetDeadline(deadline))
		h.t.Cleanup(func() { _ = c.Close() })
	}
	return client, server
}
