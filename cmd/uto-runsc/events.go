//go:build runsc

package main

import (
	"context"
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
)

// printEvents goes on until the sandbox or the reader of standard output has gone.
func printEvents(ctx context.Context, c runsc.Container) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	events, err := c.Events(ctx)
	if err != nil {
		return err
	}
	if _, err := os.Stdout.WriteString("\n"); err != nil {
		return err
	}
	go func() { awaitHangUp(unix.Stdout); cancel() }() // else an orphan would last until the next event
	for event := range events {
		if err := printResult(event, nil); err != nil {
			return err
		}
	}
	return nil
}

func awaitHangUp(fd int) {
	for {
		if _, err := unix.Poll([]unix.PollFd{{Fd: int32(fd)}}, -1); !errors.Is(err, unix.EINTR) {
			return
		}
	}
}
