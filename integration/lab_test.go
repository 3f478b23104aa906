//go:build integration

package integration

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestLabLinkTellsOurStackOfItsMove(t *testing.T) {
	t.Parallel()
	client, server, dir := newHost(t), newHost(t), t.TempDir()

	// The stack needs the interface, so its socket comes later than the link.
	control := filepath.Join(dir, "c")
	link := client.Start(client.Command(binary, "lab", "link", "handover-up",
		"--client", client.Path(), "--server", server.Path(), "--client-control", control)).Await("ready")
	ours := client.serve("--link packet:lab0 --addr 10.77.0.3/24 --forward 9001=" + serverIP + ":9000")
	check(t, os.Symlink(ours.control, control))
	if strings.Contains(link.Log(), "starts, and lasts") {
		t.Error("the clock started before the first SYN")
	}

	near, far := client.connect("127.0.0.1:9001", server.Listen(":9000"))
	link.Await("5.500 s: the client is told of its move")
	if moves := ours.onlyConn().LMDR.LocalMoves; moves != 1 {
		t.Errorf("the stack saw %d moves, want 1", moves)
	}
	sent := time.Now()
	_, err := near.Write([]byte{0})
	check(t, err)
	_, err = io.ReadFull(far, []byte{0})
	check(t, err)
	if took := time.Since(sent); took < 39*time.Millisecond {
		t.Errorf("a byte crossed the new path in %v, want its 40 ms", took)
	}

	_, _ = near.Close(), far.Close()
	check(t, link.Signal(unix.SIGINT))
	check(t, link.Wait())
	if !regexp.MustCompile(`client to server +[1-9]\d* +[1-9]`).MatchString(link.Log()) {
		t.Error("the counters show no packet")
	}
	for _, h := range []*host{client, server} {
		if h.Do(func() error { _, err := net.InterfaceByName("lab0"); return err }) == nil {
			t.Error("the interface is left behind")
		}
	}
}

func TestLabLinkExplainsBadEnds(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	for _, c := range []struct {
		server string
		user   uint32
		want   string
	}{
		{server: h.Path(), want: "give each end its own namespace"},
		{server: filepath.Join(t.TempDir(), "absent"), want: "ip netns add"},
		{server: h.Path(), user: 65534, want: "run as root"},
	} {
		cmd := h.Command(binary, "lab", "link", "clean", "--client", h.Path(), "--server", c.server)
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: c.user, Gid: c.user}
		if stderr, err := h.Finish(cmd); err == nil || !strings.Contains(stderr, c.want) || strings.Count(stderr, "\n") != 1 {
			t.Errorf("got %v and %q, want one line with %q", err, stderr, c.want)
		}
	}
	if links := h.Run("ip", "link"); strings.Contains(links, "lab0") {
		t.Errorf("an interface is left behind:\n%s", links)
	}
}
