//go:build linux || darwin

package control

import (
	"context"
	"errors"
	"net"
	"os"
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
