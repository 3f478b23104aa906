//go:build linux

package stopfd

import "golang.org/x/sys/unix"

// WithoutFlags is set by uto-runsc, whose seccomp filter allows an eventfd only without flags.
var WithoutFlags bool

func newWithoutFlags() (StopFD, error) {
	fd, err := unix.Eventfd(0, 0)
	if err != nil {
		return StopFD{EFD: -1}, err
	}
	return StopFD{EFD: fd}, unix.SetNonblock(fd, true)
}
