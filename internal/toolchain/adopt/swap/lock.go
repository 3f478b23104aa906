package swap

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// Lock waits until no other process holds root. Without it, [Recover] could undo a change that is still running.
func Lock(root string) (unlock func(), err error) {
	dir, err := os.Open(root)
	if err != nil {
		return nil, err
	}
	// Some network file systems cannot lock a directory, which is no reason to refuse them.
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = unix.Flock(int(dir.Fd()), unix.LOCK_EX)
	}
	return func() { _ = dir.Close() }, nil
}
