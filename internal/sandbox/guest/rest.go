package guest

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// exitGrace is for the helpers that end by themselves just after the program, such
	// as ssh's ProxyCommand or the reader of a pipe.
	exitGrace = 250 * time.Millisecond
	// termGrace lets a process save its work and remove its sockets after SIGTERM.
	termGrace = time.Second
	// everyone stands for all processes but the first: see kill(2).
	everyone = -1
)

// change says that a child has stopped or ended.
type change struct {
	pid    int
	status unix.WaitStatus
}

// reap closes its result when the sandbox has no other process, as every orphan becomes a child of the first.
func reap() <-chan change {
	changes := make(chan change)
	go func() {
		defer close(changes)
		for {
			var status unix.WaitStatus
			pid, err := unix.Wait4(-1, &status, unix.WUNTRACED, nil)
			if err == nil {
				changes <- change{pid, status}
			} else if !errors.Is(err, unix.EINTR) {
				return
			}
		}
	}()
	return changes
}

// awaitRest hands signals to the processes that the program has left, until all have ended.
func awaitRest(changes <-chan change, signals <-chan syscall.Signal, report func(Event)) {
	for {
		select {
		case signal := <-signals:
			_ = unix.Kill(everyone, signal)
			if signal == unix.SIGTSTP {
				report(Event{Stopped: true})
			}
		case _, open := <-changes:
			if !open {
				return
			}
		}
	}
}

// endRest ends the processes that the program has left, and returns their names.
func endRest(changes <-chan change) (names []string) {
	if allEndWithin(exitGrace, changes) {
		return nil
	}
	names = otherProcesses()
	_ = unix.Kill(everyone, unix.SIGTERM)
	_ = unix.Kill(everyone, unix.SIGCONT)
	if !allEndWithin(termGrace, changes) {
		_ = unix.Kill(everyone, unix.SIGKILL)
		allEndWithin(termGrace, changes) // any that is still left ends with the sandbox
	}
	return names
}

func allEndWithin(limit time.Duration, changes <-chan change) bool {
	for timeout := time.After(limit); ; {
		select {
		case <-timeout:
			return false
		case _, open := <-changes:
			if !open {
				return true
			}
		}
	}
}

func otherProcesses() (names []string) {
	paths, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range paths {
		// The file starts with "PID (NAME) STATE", and the name may hold anything.
		text, _ := os.ReadFile(path)
		pid, rest, _ := strings.Cut(string(text), " (")
		if end := strings.LastIndex(rest, ") "); end >= 0 && pid != "1" && !strings.HasPrefix(rest[end:], ") Z") {
			names = append(names, rest[:end])
		}
	}
	return names
}
