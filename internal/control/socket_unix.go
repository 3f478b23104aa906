//go:build linux || darwin

package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/relay/accept"
)

// ListenPrivately creates a socket at path that only this user and root can use.
func ListenPrivately(path string) (net.Listener, error) {
	if err := Vacate(path); err != nil {
		return nil, err
	}
	path, _ = socketAddress(path) // Vacate has checked it
	// Linux gives the file the mode of the unbound socket, so it is never open
	// to others, not even between a bind and a chmod. macOS has only the second way.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) { _ = unix.Fchmod(int(fd), 0o600) })
	}}
	l, err := config.Listen(context.Background(), "unix", path)
	if err == nil {
		err = os.Chmod(path, 0o600)
	}
	if err != nil {
		return nil, explainCreate(path, err)
	}
	return &ownerListener{UnixListener: l.(*net.UnixListener), owner: os.Geteuid()}, nil
}

// ownerListener hangs up on other users, should the file's mode be widened.
// Root is let in: it could become the owner anyway.
type ownerListener struct {
	*net.UnixListener
	owner int
}

// Accept fails only once the listener is closed.
func (l *ownerListener) Accept() (net.Conn, error) {
	for c := range accept.Loop(context.Background(), l.AcceptUnix, nil) {
		if uid, err := peerUID(c); err == nil && l.admits(uid) {
			return c, nil
		}
		_ = c.Close()
	}
	return nil, net.ErrClosed
}

func (l *ownerListener) admits(uid int) bool { return uid == l.owner || uid == 0 }

func peerUID(c *net.UnixConn) (uid int, err error) {
	raw, err := c.SyscallConn()
	if err != nil {
		return 0, err
	}
	closed := raw.Control(func(fd uintptr) { uid, err = peerOf(int(fd)) })
	return uid, errors.Join(closed, err)
}

const maxPathLength = len(syscall.RawSockaddrUnix{}.Path) - 1

// socketAddress keeps a leading @ from naming an abstract socket, which would
// have no permissions.
func socketAddress(path string) (string, error) {
	if strings.HasPrefix(path, "@") {
		path = "./" + path
	}
	if len(path) > maxPathLength {
		return "", fmt.Errorf("control socket %q has too long a path: use at most %d bytes", path, maxPathLength)
	}
	return path, nil
}

func explainCreate(path string, err error) error {
	return fmt.Errorf("cannot create control socket %q (%w): choose a path in a directory that you can write", path, cause(err))
}

// Vacate removes a socket that a dead process left at path. Anything else
// there is an error. Listen does this too.
func Vacate(path string) error {
	path, err := socketAddress(path)
	if err != nil {
		return err
	}
	file, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return explainCreate(path, err)
	}
	if file.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%q exists and is not a socket: move it, or choose another path for the control socket", path)
	}
	c, err := net.Dial("unix", path)
	if err == nil {
		_ = c.Close()
		return fmt.Errorf("control socket %q is in use: stop the process that serves it, or choose another path", path)
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		err = os.Remove(path)
	}
	if err != nil {
		return fmt.Errorf("cannot replace control socket %q (%w): choose another path", path, cause(err))
	}
	return nil
}
