package control

import (
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
)

func TestSocketIsPrivateAndRemovedOnClose(t *testing.T) {
	t.Chdir(t.TempDir())
	defer syscall.Umask(syscall.Umask(0))
	for _, path := range []string{"ctl", "@ctl"} {
		server, err := Listen(path, new(fakeStack), nil)
		if err != nil {
			t.Fatal(err)
		}
		if file, err := os.Stat(path); err != nil || file.Mode().Perm() != 0o600 {
			t.Errorf("%s: %v, %v; want mode 0600", path, file, err)
		}
		_ = server.Close()
		if _, err := os.Stat(path); !os.IsNotExist(err) {
			t.Errorf("%s after Close: %v", path, err)
		}
	}
}

func TestStaleSocketIsReplaced(t *testing.T) {
	t.Chdir(t.TempDir())
	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: "ctl"})
	if err != nil {
		t.Fatal(err)
	}
	dead.SetUnlinkOnClose(false)
	_ = dead.Close()
	if err := serve(t, "ctl", new(fakeStack)).Moved(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestUnusablePathIsRefusedAndLeftAlone(t *testing.T) {
	t.Chdir(t.TempDir())
	live := serve(t, "live", new(fakeStack))
	if err := os.WriteFile("notes", []byte("keep"), 0o600); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		"live": "in use", "notes": "not a socket", "absent/ctl": "no such file", strings.Repeat("x", 200): "too long",
	} {
		if _, err := Listen(path, new(fakeStack), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	if err := live.Moved(t.Context()); err != nil {
		t.Error(err)
	}
	if notes, _ := os.ReadFile("notes"); string(notes) != "keep" {
		t.Errorf("the file now holds %q", notes)
	}
}

func TestOnlyOwnerAndRootAreAdmitted(t *testing.T) {
	l := ownerListener{owner: 1000}
	for uid, want := range map[int]bool{0: true, 1000: true, 1001: false} {
		if got := l.admits(uid); got != want {
			t.Errorf("admits(%d) = %v", uid, got)
		}
	}
}
