package programs

import (
	"errors"
	"os"
	"regexp"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/lab/live"
)

const (
	listenPoll = 10 * time.Millisecond
	// exitSignal is what a shell adds to the number of the signal that ended a command.
	exitSignal = 128
)

// supervise follows the experiment's orders until they end.
func supervise(command string, isServer bool) error {
	// A server may leave its work to a process in the background.
	err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
	if err != nil {
		return os.NewSyscallError("prctl", err)
	}
	null, err := os.Open(os.DevNull)
	if err != nil {
		return err
	}
	report(event{Ready: true})
	group := 0
	for order := make([]byte, 1); ; {
		n, _ := os.Stdin.Read(order)
		switch {
		case n == 0 || order[0] == orderEnd:
			return nil
		case order[0] == orderTerminate && group != 0:
			_ = unix.Kill(-group, unix.SIGTERM) // It may have ended.
		case order[0] == orderStart:
			started := time.Now()
			shell, err := os.StartProcess("/bin/sh", []string{"sh", "-c", command},
				&os.ProcAttr{Files: []*os.File{null, os.Stdout, os.Stderr}, Sys: &syscall.SysProcAttr{Setpgid: true}})
			if err != nil {
				return err
			}
			group = shell.Pid
			go reap(shell.Pid, started)
			if isServer {
				go reportListener()
			}
		}
	}
}

func reap(shell int, started time.Time) {
	for {
		var status unix.WaitStatus
		switch pid, err := unix.Wait4(-1, &status, 0, nil); {
		case errors.Is(err, unix.ECHILD):
			report(event{Empty: true})
			return
		case pid == shell && status.Signaled():
			report(event{Exit: &live.Exit{Took: time.Since(started), Status: exitSignal + int(status.Signal())}})
		case pid == shell:
			report(event{Exit: &live.Exit{Took: time.Since(started), Status: status.ExitStatus()}})
		}
	}
}

// reportListener does not connect, as a server may serve only one connection.
func reportListener() {
	for !listens("/proc/net/tcp") && !listens("/proc/net/tcp6") {
		time.Sleep(listenPoll)
	}
	report(event{Listening: true})
}

// listener matches a socket in the state LISTEN on any address or on 10.77.0.2, which may be
// mapped into IPv6. See proc_net(5). Both of gVisor's architectures are little-endian.
var listener = regexp.MustCompile(`(?m)^ *\d+: (0+|[0F]*02004D0A):\w+ \w+:\w+ 0A `)

func listens(table string) bool {
	text, _ := os.ReadFile(table) // A kernel without IPv6 lacks one.
	return listener.Match(text)
}
