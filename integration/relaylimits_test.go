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
)

// echoAll answers each connection to l with its own data.
func echoAll(l net.Listener) {
	for {
		c, err := l.Accept()
		if err != nil {
			return
		}
		go func() { _, _ = io.Copy(c, c); _ = c.Close() }()
	}
}

// openEcho returns a relay that has echoed a byte, or nil if it was reset.
func (h *host) openEcho(address string) (c net.Conn) {
	h.t.Helper()
	err := h.Do(func() (err error) { c, err = net.DialTimeout("tcp", address, patience); return err })
	if err == nil {
		opened := c
		h.t.Cleanup(func() { _ = opened.Close() })
		_ = c.SetDeadline(time.Now().Add(patience))
		_, err = c.Write([]byte{0})
		if err == nil {
			_, err = c.Read([]byte{0})
		}
	}
	if errors.Is(err, syscall.ECONNRESET) {
		return nil
	}
	check(h.t, err)
	return c
}

func TestRelaysPastTheDescriptorLimitAreRefused(t *testing.T) {
	t.Parallel()
	const limit = 100
	h := newHost(t)
	go echoAll(h.Listen(":9000"))
	cmd := h.Command("sh", "-c", `ulimit -n 100 && exec "$@"`, "sh", binary, "serve", "--link", "tun:uto0", "--addr", clientIP+"/24",
		"--host-addr", serverIP+"/24", "--forward", "9001="+serverIP+":9000", "--expose", "80=9000", "--socks", "1080", "--metrics", "9100")
	control := filepath.Join(tempDirIn(t, filepath.Dir(binary)), "control")
	cmd.Args = append(cmd.Args, "--control", control)
	p := &process{Process: h.Start(cmd).Await("uto-stack: ready"), host: h, control: control}

	var open []net.Conn
	for range limit {
		for _, address := range []string{"127.0.0.1:9001", clientIP + ":80"} {
			if c := h.openEcho(address); c != nil {
				open = append(open, c)
			}
		}
	}
	if len(open) < limit/3 || len(open) >= limit {
		t.Fatalf("%d relays opened with %d descriptors", len(open), limit)
	}
	if code, err := askSOCKS(h.dialRelay("127.0.0.1:1080")); code != 1 || err != nil {
		t.Errorf("SOCKS answered %d, %v, want a general failure", code, err)
	}
	p.Await("raise the limit on open files")
	if text := p.Log(); strings.Count(text, "refused a client") > 5 {
		t.Errorf("the refusals fill the log:\n%s", text)
	}
	if got := h.Run("curl", "--disable", "--silent", "--noproxy", "*", "http://127.0.0.1:9100/metrics"); !strings.Contains(got, "uto_stack_connections") {
		t.Errorf("the metrics are %q", got)
	}
	for range limit { // Clients that say nothing must not take the spare descriptors.
		h.dialRelay("127.0.0.1:9100")
		_ = h.Do(func() error {
			c, err := net.Dial("tcp", "127.0.0.1:1080")
			if err == nil {
				t.Cleanup(func() { _ = c.Close() })
			}
			return err
		})
	}
	p.ctl("conns")
	if text := p.Log(); strings.Contains(text, "too many open files") {
		t.Errorf("the descriptors ran out:\n%s", text)
	}

	check(t, open[0].Close())
	eventually(t, "there is room again", func() bool { return h.openEcho("127.0.0.1:9001") != nil })
}

func TestRelaysPastTheMemoryLimitAreRefused(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	l := h.Listen("127.0.0.1:8080")
	go echoAll(h.Listen("127.0.0.1:9000"))
	p := h.serve("--link tun:uto0 --max-memory 64M --expose 81=9000" + stackFlags + hostFlags)
	var clients, servers []net.Conn
	for range 20 {
		client, server := h.connect(clientIP+":80", l)
		clients, servers = append(clients, client), append(servers, server)
	}
	for _, server := range servers {
		go func() { _, _ = io.Copy(server, payload(1<<30)) }()
	}
	eventually(t, "a client is refused", func() bool { return h.openEcho(clientIP+":81") == nil })
	p.Await("raise --max-memory")

	body := newVerifier(8 << 20) // An open relay goes on.
	_, err := io.CopyN(body, clients[0], body.size)
	check(t, err)
	for _, client := range clients {
		check(t, client.Close())
	}
	eventually(t, "there is room again", func() bool { return h.openEcho(clientIP+":81") != nil })
}

func TestDialsEndWithTheirClients(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	_, silent := packetSockets(t)
	p := h.serve("--link fd:3 --addr "+clientIP+"/24 --socks 1080 --forward 9001="+serverIP+":9000", silent)
	check(t, h.dialRelay("127.0.0.1:9001").Close())
	p.Await("9000: the client left during the dial")

	c := h.dialRelay("127.0.0.1:1080")
	check(t, c.SetReadDeadline(time.Now().Add(time.Second)))
	if _, err := askSOCKS(c); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the request ended with %v, want no answer", err)
	}
	check(t, c.Close())
	p.Await("socks 127.0.0.1:1080: " + serverIP + ":9000: the client left during the dial")
}
