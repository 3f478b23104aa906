//go:build runsc

package main

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/urpc"
)

// printEvents hands the sandbox one end of a socket pair, and copies from the other
// until the sandbox or the reader of standard output has gone.
func printEvents(call caller) error {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "events"), os.NewFile(uintptr(pair[1]), "events")
	defer ours.Close()
	err = call("UTO.Events", &urpc.FilePayload{Files: []*os.File{theirs}}, nil)
	if err := errors.Join(err, theirs.Close()); err != nil {
		return err
	}
	if _, err := os.Stdout.WriteString("\n"); err != nil {
		return err
	}
	ended := make(chan error, 2)
	go func() { _, err := io.Copy(os.Stdout, ours); ended <- err }()
	go func() { ended <- awaitHangUp(unix.Stdout) }() // else an orphan would last until the next event
	return <-ended
}

func awaitHangUp(fd int) error {
	for {
		if _, err := unix.Poll([]unix.PollFd{{Fd: int32(fd)}}, -1); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
