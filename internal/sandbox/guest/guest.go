// Package guest is the first process of a sandbox. It stands in for the shell
// that started the launcher: it starts the program, hands it signals and
// reports when it stops. runsc tells nobody of a stop, and can give a terminal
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
	// EventsFD carries one byte for each event.
	EventsFD
	// StreamsFD is the first of the program's three streams.
	StreamsFD
)

// The events.
const (
	Running byte = iota // the sandbox works, so its exit code is the program's
	Stopped
)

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
}

// Signal is a signal for the program.
type Signal struct{ Number syscall.Signal }

// Main runs the program and returns its exit code.
func Main() int {
	orders, events := gob.NewDecoder(os.NewFile(OrdersFD, "orders")), os.NewFile(EventsFD, "events")
	var program Program
	if err := orders.Decode(&program); err != nil {
		fmt.Fprintln(os.Stderr, "uto-stack: this command is for the inside of a sandbox: use 'uto-stack run'")
		return 1
	}
	_, _ = events.Write([]byte{Running}) // if the launcher is gone, so are its orders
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
	go program.deliver(orders, pid)
	return await(pid, events)
}

func (p Program) hasTerminal() bool { return p.OnTerminal != [3]bool{} }

func (p Program) streams() (fds []uintptr) {
	for i, onTerminal := range p.OnTerminal {
		if fds = append(fds, uintptr(StreamsFD+i)); onTerminal {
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

// deliver hands on signals, and ends the sandbox when the launcher is gone.
func (p Program) deliver(orders *gob.Decoder, pid int) {
	for {
		var signal Signal
		if orders.Decode(&signal) != nil {
			os.Exit(exitSignal + int(unix.SIGKILL))
		}
		_ = unix.Kill(p.recipient(signal.Number, pid), signal.Number) // it may just have ended
	}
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

// await also reaps the orphans that fall to the first process.
func await(pid int, events *os.File) int {
	for {
		var status unix.WaitStatus
		switch child, err := unix.Wait4(-1, &status, unix.WUNTRACED, nil); {
		case err != nil && !errors.Is(err, unix.EINTR):
			return ExitCannotRun
		case child != pid:
		case status.Stopped():
			_, _ = events.Write([]byte{Stopped})
		case status.Signaled():
			return exitSignal + int(status.Signal())
		default:
			return status.ExitStatus()
		}
	}
}
