package control

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"
)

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

// cause drops the wrappers that would repeat the path.
func cause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return err
}
