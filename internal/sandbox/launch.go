package sandbox

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/sandbox/guest"
)

// catchSignals takes the signals that are the program's. One that is ignored,
// as under nohup, stays so.
func catchSignals() chan os.Signal {
	signals := make(chan os.Signal, 32)
	for _, s := range []os.Signal{
		unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGABRT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2,
		unix.SIGALRM, unix.SIGTSTP, unix.SIGCONT, unix.SIGWINCH,
	} {
		if !signal.Ignored(s) {
			signal.Notify(signals, s)
		}
	}
	// A message to a broken standard error must not end the launcher, which carries the program's data.
	signal.Notify(make(chan os.Signal, 1), unix.SIGPIPE)
	return signals
}

// asksToEnd reports whether a signal is one by which a user ends a command.
func asksToEnd(s os.Signal) bool {
	return s == unix.SIGINT || s == unix.SIGTERM || s == unix.SIGHUP || s == unix.SIGQUIT
}

// launch runs runsc until the program and then the ending are over, and returns the program's exit code.
func launch(cmd *exec.Cmd, start func(*exec.Cmd) error, r *record, program guest.Program, s *streams, e *ending) (int, error) {
	log, err := os.OpenFile(r.path("log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return 0, err
	}
	defer closeAll(log)
	guestOrders, orders, err := os.Pipe()
	if err != nil {
		return 0, err
	}
	defer closeAll(guestOrders, orders)
	events, guestEvents, err := os.Pipe()
	if err != nil {
		return 0, err
	}
	defer closeAll(events, guestEvents)

	cmd.Stdout, cmd.Stderr = log, log
	if s.terminal != nil {
		cmd.Stdin = s.terminal
	}
	binary, passed := cmd.Path, append([]*os.File{guestOrders, guestEvents}, s.files[:]...)
	cmd.ExtraFiles = slices.Concat(passed, cmd.ExtraFiles) // the others are the runtime's own
	cmd.Args = append(cmd.Args, "run", "--bundle="+r.dir)
	for i := range passed {
		cmd.Args = append(cmd.Args, fmt.Sprintf("--pass-fd=%d:%[1]d", guest.OrdersFD+i))
	}
	cmd.Args = append(cmd.Args, r.id())
	// In a session of its own, runsc gets no second copy of the terminal's signals.
	cmd.SysProcAttr.Setsid, cmd.SysProcAttr.Pdeathsig = true, unix.SIGKILL
	runtime.LockOSThread() // Pdeathsig watches the thread
	defer runtime.UnlockOSThread()
	if err := start(cmd); err != nil {
		return 0, fmt.Errorf("%w: build it again with 'make runsc'", err)
	}
	closeAll(guestOrders, guestEvents)

	var waitErr error
	exited := make(chan struct{})
	go func() {
		waitErr = cmd.Wait()
		close(exited)
		closeAll(orders) // should runsc have been killed, this ends the sandbox
	}()
	ended, askedAt := make(chan struct{}), make(chan time.Time, 1)
	go func() { askedAt <- sendOrders(gob.NewEncoder(orders), program, e.signals, ended) }()
	last, ran := followEvents(gob.NewDecoder(events))
	close(ended)
	if last.Ended {
		e.run(last.Left, <-askedAt)
		closeAll(orders)
	}
	e.awaitExit(exited, func() {
		// Linux may be unable to end a process, as on a failed disk. Ctrl-C then ends the launcher, and the cleaner takes over.
		signal.Reset(unix.SIGINT, unix.SIGTERM)
		_ = cmd.Process.Kill() // It may just have exited.
	})
	if last.Ended {
		return last.ExitCode, nil
	}
	if !ran {
		text, _ := os.ReadFile(log.Name())
		if bytes.Contains(text, []byte("flag provided but not defined")) {
			return 0, fmt.Errorf("%s is older than this command: install both from one release, or build it with 'make runsc'", binary)
		}
		return 0, fmt.Errorf("the sandbox did not start (%v): %s", cmd.ProcessState, bytes.TrimSpace(text))
	}
	if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		return 0, fmt.Errorf("uto-runsc ended before the program did: %w", waitErr)
	}
	return cmd.ProcessState.ExitCode(), nil
}

// sendOrders returns the time of the last signal that asked the program to end. It
// ignores a failure, which means that the sandbox has ended.
func sendOrders(orders *gob.Encoder, program guest.Program, signals <-chan os.Signal, ended <-chan struct{}) (askedAt time.Time) {
	_ = orders.Encode(program)
	for {
		select {
		case s := <-signals:
			if asksToEnd(s) {
				askedAt = time.Now()
			}
			_ = orders.Encode(guest.Signal{Number: s.(syscall.Signal)})
		case <-ended:
			return askedAt
		}
	}
}

// followEvents stops the launcher whenever the program stops, so that the shell
// takes over. It returns the last event, and whether there was any.
func followEvents(events *gob.Decoder) (last guest.Event, ran bool) {
	for !last.Ended {
		var event guest.Event
		if events.Decode(&event) != nil {
			break
		}
		last, ran = event, true
		if event.Stopped {
			stopSelf()
		}
	}
	return last, ran
}

func stopSelf() { _ = unix.Kill(os.Getpid(), unix.SIGSTOP) }

func closeAll(files ...*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}
