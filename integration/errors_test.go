//go:build integration

package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// unprivileged prepares the command for a user without any rights.
func (h *host) unprivileged(args string) *exec.Cmd {
	const nobody = 65534
	cmd := h.Command(binary, strings.Fields(args)...)
	cmd.Dir = filepath.Dir(binary)
	cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	return cmd
}

// wantRefusal checks that cmd fails with one line that holds all the words.
func (h *host) wantRefusal(cmd *exec.Cmd, words ...string) {
	h.t.Helper()
	stderr, err := h.Finish(cmd)
	if cmd.ProcessState.ExitCode() != 1 || strings.Count(stderr, "\n") != 1 {
		h.t.Errorf("%v: %v with %q, want status 1 and one line", cmd.Args[1:], err, stderr)
	}
	for _, word := range words {
		if !strings.Contains(stderr, word) {
			h.t.Errorf("%v: %q lacks %q", cmd.Args[1:], stderr, word)
		}
	}
}

func TestMissingPermissionNamesTheFix(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	h.IP("link add veth0 up type veth peer name veth1")
	const serve = "serve --addr 10.77.0.1/24 --link "
	h.wantRefusal(h.unprivileged(serve+"tap:uto0"), "root")
	h.wantRefusal(h.unprivileged(serve+"tun:uto0"), "root")
	h.wantRefusal(h.unprivileged(serve+"packet:veth0"), "CAP_NET_RAW")

	lowPort := h.unprivileged(serve + "fd:3 --forward 80=10.77.0.2:80")
	_, link := packetSockets(t)
	lowPort.ExtraFiles = []*os.File{link}
	h.wantRefusal(lowPort, "127.0.0.1:80", "CAP_NET_BIND_SERVICE")
}

func TestBusyPortNamesTheFix(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	h.Listen("127.0.0.1:9001")
	h.wantRefusal(h.Command(binary, strings.Fields("serve --link tap:uto0 --addr 10.77.0.1/24 --forward 9001=10.77.0.2:80")...),
		"127.0.0.1:9001", "in use", "another port")
}

func TestControlSocketIsItsOwnersAlone(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	p := h.serve("--link tun:uto0 --addr 10.77.0.1/24")
	check(t, os.Chmod(filepath.Dir(p.control), 0o755))
	h.wantRefusal(h.unprivileged("ctl moved --control "+p.control), "no permission")

	check(t, os.Chmod(p.control, 0o666))
	h.wantRefusal(h.unprivileged("ctl moved --control "+p.control), "no answer")
	p.ctl("moved")
}
