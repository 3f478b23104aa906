package control

import (
	"context"
	"errors"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/relay"
)

func listenPrivately(path string) (net.Listener, error) {
	if err := Vacate(path); err != nil {
		return nil, err
	}
	path, _ = socketAddress(path) // Vacate has checked it
	// Linux gives the file the mode of the unbound socket, so it is never open
	// to others, not even between a bind and a chmod.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return withDescriptor(raw, func(fd int) error { return unix.Fchmod(fd, 0o600) })
	}}
	l, err := config.Listen(context.Background(), "unix", path)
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
	for c := range relay.Accept(context.Background(), l.AcceptUnix, nil) {
		if uid, err := peerUID(c); err == nil && l.admits(uid) {
			return c, nil
		}
		_ = c.Close()
	}
	return nil, net.ErrClosed
}

func (l *ownerListener) admits(uid int) bool { return uid == l.owner || uid == 0 }

func peerUID(c *net.UnixConn) (int, error) {
	raw, err := c.SyscallConn()
	if err != nil {
		return 0, err
	}
	var peer *unix.Ucred
	if err := withDescriptor(raw, func(fd int) (err error) {
		peer, err = unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		return err
	}); err != nil {
		return 0, err
	}
	return int(peer.Uid), nil
}

func withDescriptor(raw syscall.RawConn, f func(fd int) error) error {
	var inner error
	outer := raw.Control(func(fd uintptr) { inner = f(int(fd)) })
	return errors.Join(outer, inner)
}
