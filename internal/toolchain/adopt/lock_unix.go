//go:build unix

package adopt

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// lockIfPossible ignores a failure. Some network file systems cannot lock a directory, which is no reason to refuse them.
func lockIfPossible(dir *os.File) {
	for errors.Is(unix.Flock(int(dir.Fd()), unix.LOCK_EX), unix.EINTR) {
		continue
	}
}
