//go:build unix

package daemon

import (
	"os"
	"os/signal"
	"strconv"
	"syscall"
)

// detach also keeps the descriptors that this process has inherited from the daemon. A reader
// of one of those pipes would otherwise wait for the daemon's end.
func detach() *syscall.SysProcAttr {
	open, _ := os.ReadDir("/dev/fd")
	for _, entry := range open {
		if fd, err := strconv.Atoi(entry.Name()); err == nil && fd > syscall.Stderr {
			syscall.CloseOnExec(fd)
		}
	}
	return &syscall.SysProcAttr{Setsid: true}
}

func ignoreBrokenPipe() { signal.Ignore(syscall.SIGPIPE) }
