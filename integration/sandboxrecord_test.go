//go:build integration

package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// recordOfSandbox returns the directory of the host's one run. The run's
// firewall table has its name.
func (h *host) recordOfSandbox() string {
	h.t.Helper()
	tables := h.Run("nft", "list", "tables")
	name := regexp.MustCompile(`uto-sb(\w+)`).FindStringSubmatch(tables)
	if name == nil {
		h.t.Fatalf("no table is a sandbox's: %s", tables)
	}
	return filepath.Join("/run/uto-stack", name[1])
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func TestSandboxCleanUpThatFailsIsRetried(t *testing.T) {
	l := newLaptop(t)
	l.Run("iptables-legacy", "-P", "FORWARD", "DROP")
	before := l.networkState()
	// This run's iptables cannot delete.
	dir := tempDirIn(t, filepath.Dir(binary))
	tool, err := exec.LookPath("iptables-legacy")
	check(t, err)
	script := fmt.Sprintf("#!/bin/sh\ncase \"$*\" in *' -D '*) exit 1; esac\nexec %s \"$@\"\n", tool)
	check(t, os.WriteFile(filepath.Join(dir, "iptables-legacy"), []byte(script), 0o700))
	cmd := l.sandbox("", "true")
	cmd.Env = append(os.Environ(), "PATH="+dir+":"+os.Getenv("PATH"))
	if stderr, err := l.Finish(cmd); err != nil || !strings.Contains(stderr, "warning: cleaning up") {
		t.Fatalf("got %v with %q, want a warning about the clean-up", err, stderr)
	}
	l.inSandbox("", "true")
	l.wantNetworkState("after the next run", before)
}

func TestRecordGoesWithItsNamespace(t *testing.T) {
	doomed, other := newHost(t), newHost(t)
	record := doomed.killSandbox("")
	_, _, err := unix.NameToHandleAt(unix.AT_FDCWD, doomed.Path(), unix.AT_SYMLINK_FOLLOW)
	kernelCanTell := err == nil
	doomed.Close()
	eventually(t, "a run has removed the record, if the kernel can tell that its namespace has gone", func() bool {
		other.inSandbox("", "true")
		return exists(record) != kernelCanTell
	})
}

func TestRecordStaysWhileItsNamespaceExists(t *testing.T) {
	h, other := newHost(t), newHost(t)
	before := h.networkState()
	record, path := h.killSandbox(""), h.Path()
	// No process is in the namespace, and it has no name.
	held, err := os.Open(path)
	check(t, err)
	defer func() { _ = held.Close() }()
	h.Close()
	eventually(t, "the namespace is empty", func() bool { return !exists(path) })

	// Some of these runs lack the right to see the namespace, and fail after their sweep.
	for _, wrapper := range [][]string{
		{"env"},
		{"unshare", "--pid", "--fork", "--mount-proc"},
		{"unshare", "--map-root-user", "--net"},
		{"setpriv", "--bounding-set=-sys_admin"},
	} {
		stderr, _ := other.Finish(other.Command(wrapper[0], append(wrapper[1:], other.sandbox("", "true").Args...)...))
		if !exists(record) {
			t.Fatalf("a run under %v removed the record: %s", wrapper, stderr)
		}
	}

	h = enter(t, fmt.Sprint("/proc/self/fd/", held.Fd()))
	h.inSandbox("", "true")
	h.wantNetworkState("after the next run in the namespace", before)
}
