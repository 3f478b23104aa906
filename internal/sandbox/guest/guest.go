// Package guest is the first process of a sandbox. It stands in for the shell
// that started the launcher: it starts the program, hands it signals and
// reports when it stops or ends. runsc tells nobody of a stop, and can give a terminal
// only to all three streams or to none.
package guest

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

// The descriptors that the launcher passes in. Descriptor 0 is the terminal,
// if there is one.
const (
	// OrdersFD carries one Program and then Signals, in gob's encoding, which
	// unlike JSON keeps arguments that are not UTF-8.
	OrdersFD = 3 + iota
	// EventsFD carries Events, in the same encoding.
	EventsFD
	// StreamsFD is the first of the program's three streams.
	StreamsFD
)

// Event is a message to the launcher. The first has no field set, and says that the sandbox works.
type Event struct {
	// Stopped is set when the program has been stopped by a signal.
	Stopped bool
	// Ended is set when no process is left. The sandbox then stays until its orders end,
	// so that its stack can send what remains.
	Ended    bool
	ExitCode int
	// Left names the processes that had to be ended after the program.
	Left []string
}

// Exit codes, as shells give them.
const (
	ExitCannotRun = 126
	ExitNotFound  = 127
	exitSignal    = 128
)

// Program is what to run.
type Program struct {
	Path      string
	Args, Env []string
	Dir       string
	Umask     int
	// InDir is set if the first process starts in Dir, and need not enter it.
	InDir bool
	// OnTerminal tells which of the three streams are the terminal.
	OnTerminal [3]bool
	// WaitAll lets the processes that the program leaves behind run to their end.
	WaitAll bool
}

// Signal is a signal for the program.
type Signal struct{ Number syscall.Signal }

// Main runs the program. It returns an exit code only if that cannot be started.
func Main() int {
	orders, events := gob.NewDecoder(os.NewFile(OrdersFD, "orders")), gob.NewEncoder(os.NewFile(EventsFD, "events"))
	var program Program
	if err := orders.Decode(&program); err != nil {
		fmt.Fprintln(os.Stderr, "uto-stack: this command is for the inside of a sandbox: use 'uto-stack run'")
		return 1
	}
	report := func(event Event) { _ = events.Encode(event) } // if the launcher is gone, so are its orders
	report(Event{})
	streams := program.streams()
	pid, err := program.start(streams)
	if err != nil {
		_, _ = fmt.Fprintf(os.NewFile(streams[2], "stderr"), "uto-stack: cannot run %q in %q in the sandbox: %v\n", program.Args[0], program.Dir, err)
		if errors.Is(err, fs.ErrNotExist) {
			return ExitNotFound
		}
		return ExitCannotRun
	}
	for fd := range 3 {
		_ = unix.Close(StreamsFD + fd)
	}
	signals, changes := readSignals(orders), reap()
	end := Event{Ended: true, ExitCode: program.await(pid, changes, signals, report)}
	if program.WaitAll {
		awaitRest(changes, signals, report)
	} else {
		end.Left = endRest(changes)
	}
	report(end)
	for {
		<-signals
	}
}

func (p Program) hasTerminal() bool { return p.OnTerminal != [3]bool{} }

func (p Program) streams() (fds []uintptr) {
	for i, onTerminal := range p.OnTerminal {
		fds = append(fds, uintptr(StreamsFD+i))
		if onTerminal {
			fds[i] = 0
		}
	}
	return fds
}

func (p Program) start(streams []uintptr) (int, error) {
	for fd := OrdersFD; fd < StreamsFD+3; fd++ {
		unix.CloseOnExec(fd)
	}
	unix.Umask(p.Umask)
	attr := &syscall.ProcAttr{
		Env: p.Env, Files: streams,
		Sys: &syscall.SysProcAttr{Setpgid: true, Foreground: p.hasTerminal()},
	}
	if !p.InDir {
		attr.Dir = p.Dir
	}
	pid, err := syscall.ForkExec(p.Path, p.Args, attr)
	if errors.Is(err, unix.ENOEXEC) && isText(p.Path) { // a script without #!
		return syscall.ForkExec("/bin/sh", append([]string{"sh", p.Path}, p.Args[1:]...), attr)
	}
	return pid, err
}

func isText(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	head := make([]byte, 80)
	n, _ := file.Read(head)
	return !slices.Contains(head[:n], 0)
}

// readSignals ends the sandbox when the launcher closes its orders, or is gone.
func readSignals(orders *gob.Decoder) <-chan syscall.Signal {
	signals := make(chan syscall.Signal)
	go func() {
		for {
			var signal Signal
			if orders.Decode(&signal) != nil {
				os.Exit(exitSignal + int(unix.SIGKILL))
			}
			signals <- signal.Number
		}
	}()
	return signals
}

// recipient sends what a terminal raises to the job in its foreground.
func (p Program) recipient(signal syscall.Signal, pid int) int {
	switch signal {
	case unix.SIGINT, unix.SIGQUIT, unix.SIGTSTP, unix.SIGWINCH:
		if job, err := unix.IoctlGetUint32(0, unix.TIOCGPGRP); p.hasTerminal() && err == nil && job > 1 {
			return -int(job)
		}
	case unix.SIGCONT:
		return -pid
	}
	return pid
}

// await hands signals to the program until it ends, and returns its exit code.
func (p Program) await(pid int, changes <-chan change, signals <-chan syscall.Signal, report func(Event)) int {
	for {
		select {
		case signal := <-signals:
			_ = unix.Kill(p.recipient(signal, pid), signal) // it may just have ended
		case child, open := <-changes:
			switch {
			case !open:
				return ExitCannotRun
			case child.pid != pid:
			case child.status.Stopped():
				report(Event{Stopped: true})
			case child.status.Signaled():
				return exitSignal + int(child.status.Signal())
			default:
				return child.status.ExitStatus()
			}
		}
	}
}
