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
	return signals
}

// launch runs runsc until the program ends, and returns the program's exit code.
func launch(cmd *exec.Cmd, start func(*exec.Cmd) error, r *record, program guest.Program, s *streams, signals <-chan os.Signal) (int, error) {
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

	ended, ran := make(chan struct{}), make(chan bool)
	go sendOrders(gob.NewEncoder(orders), program, signals, ended)
	go func() { ran <- followEvents(events) }()
	err = cmd.Wait()
	close(ended)
	closeAll(orders) // should runsc have been killed, this ends the sandbox
	if !<-ran {
		text, _ := os.ReadFile(log.Name())
		if bytes.Contains(text, []byte("flag provided but not defined")) {
			return 0, fmt.Errorf("%s is older than this command: install both from one release, or build it with 'make runsc'", binary)
		}
		return 0, fmt.Errorf("the sandbox did not start (%w): %s", err, bytes.TrimSpace(text))
	}
	if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		return 0, fmt.Errorf("uto-runsc ended before the program did: %w", err)
	}
	return cmd.ProcessState.ExitCode(), nil
}

// sendOrders ignores a failure, which means that the sandbox has ended.
func sendOrders(orders *gob.Encoder, program guest.Program, signals <-chan os.Signal, ended <-chan struct{}) {
	_ = orders.Encode(program)
	for {
		select {
		case s := <-signals:
			_ = orders.Encode(guest.Signal{Number: s.(syscall.Signal)})
		case <-ended:
			return
		}
	}
}

// followEvents stops the launcher whenever the program stops, so that the
// shell takes over. It returns whether the sandbox came to run.
func followEvents(events *os.File) (ran bool) {
	for event := make([]byte, 1); ; ran = true {
		if _, err := events.Read(event); err != nil {
			return ran
		}
		if event[0] == guest.Stopped {
			_ = unix.Kill(os.Getpid(), unix.SIGSTOP)
		}
	}
}

func closeAll(files ...*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}
