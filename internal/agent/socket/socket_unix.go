//go:build unix

package socket

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/uto-stack/uto-stack/internal/control"
)

const variable = "UTO_STACK_SOCKETS"

// directory does not follow TMPDIR or XDG_RUNTIME_DIR, which differ between a user's terminal, editor and cron jobs.
func directory() (string, error) {
	dir := cmp.Or(os.Getenv(variable), fmt.Sprint("/tmp/uto-stack-sockets-", os.Geteuid()))
	if !filepath.IsAbs(dir) {
		return "", fmt.Errorf("%s is a relative path, which each command would read differently: give an absolute one", variable)
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", fmt.Errorf("%w: set %s to a directory that you can make", err, variable)
	}
	if info, err := os.Lstat(dir); err != nil || !info.IsDir() || info.Mode().Perm()&0o077 != 0 || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() {
		return "", fmt.Errorf("%s is not a directory of yours with mode 700: remove it, or set %s to another", dir, variable)
	}
	return dir, nil
}

// suffix names the network namespace, on a system that has them.
func suffix() string {
	var namespace syscall.Stat_t
	_ = syscall.Stat("/proc/self/ns/net", &namespace)
	return fmt.Sprintf(".%x", namespace.Ino)
}

// locked runs f while no other process creates or removes a socket.
func locked(f func(dir string) error) error {
	dir, err := directory()
	if err != nil {
		return err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	for err = syscall.EINTR; errors.Is(err, syscall.EINTR); {
		err = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX)
	}
	if err != nil {
		return fmt.Errorf("cannot lock %s (%w): set %s to a directory on a local disk", dir, err, variable)
	}
	return f(dir)
}

// Listen takes a name, until the listener is closed or the process ends.
func Listen(name string) (l net.Listener, err error) {
	err = locked(func(dir string) error {
		if c, err := Dial(name); err == nil {
			return errors.Join(ErrTaken, c.Close())
		}
		l, err = control.ListenPrivately(filepath.Join(dir, name+suffix()))
		return err
	})
	return l, err
}

// Dial connects to the process that has a name.
func Dial(name string) (net.Conn, error) {
	dir, err := directory()
	if err != nil {
		return nil, err
	}
	c, err := net.Dial("unix", filepath.Join(dir, name+suffix()))
	// EAGAIN stands for a full backlog.
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EAGAIN) {
		return nil, ErrAbsent
	} else if err != nil {
		return nil, fmt.Errorf("%w: set %s to a directory with a short path", err, variable)
	}
	return c, nil
}

// List returns the names that are taken, in order. It removes the sockets of processes that were killed.
func List() (names []string, err error) {
	err = locked(func(dir string) error {
		entries, err := os.ReadDir(dir)
		for _, entry := range entries {
			if name, ok := strings.CutSuffix(entry.Name(), suffix()); ok && control.Vacate(filepath.Join(dir, entry.Name())) != nil {
				names = append(names, name)
			}
		}
		return err
	})
	return names, err
}
