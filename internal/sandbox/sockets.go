package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// hostSockets are the host's Unix sockets that the program may connect to.
type hostSockets struct {
	// inodes has DEVICE:INODE for each.
	inodes []string
	// held keeps those numbers from passing to other sockets.
	held []*os.File
}

func (s *hostSockets) close() { closeAll(s.held...) }

func (s *hostSockets) add(path string) error {
	file, err := os.OpenFile(path, unix.O_PATH, 0)
	switch {
	case err == nil:
	case path == "":
		return errors.New("--socket is empty: give the path of a Unix socket, or check the variable that should hold it")
	case path[0] == '@':
		return fmt.Errorf("--socket %q is an abstract address, which a sandbox cannot reach: give a path", path)
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("--socket %q is not there: start its server first", path)
	default:
		return fmt.Errorf("--socket: %w", err)
	}
	s.held = append(s.held, file)
	var stat unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &stat); err != nil {
		return fmt.Errorf("--socket %q: %w", path, err)
	}
	if stat.Mode&unix.S_IFMT != unix.S_IFSOCK {
		return fmt.Errorf("--socket %q is not a Unix socket: name the socket itself", path)
	}
	if seen, err := os.Readlink(fmt.Sprint("/proc/self/fd/", file.Fd())); err == nil && inKernelDir(seen) {
		return fmt.Errorf("--socket %q is under /dev, /proc or /sys, which in a sandbox are not the host's: have its server listen elsewhere", path)
	}
	s.inodes = append(s.inodes, fmt.Sprintf("%d:%d", stat.Dev, stat.Ino))
	return nil
}

// flags returns what tells uto-runsc to allow these sockets alone.
func (s *hostSockets) flags() []string {
	if len(s.inodes) == 0 {
		return nil
	}
	return []string{"--host-uds=open", "--uto-sockets=" + strings.Join(s.inodes, ",")}
}
