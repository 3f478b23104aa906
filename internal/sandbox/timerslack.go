package sandbox

import (
	"os/exec"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// timerSlack is how late Linux may end the runtime's sleeps. While data flows, Go's monitor thread
// sleeps for 20 µs at a time, and each wake-up takes a processor from the tunnel or the program.
// Go's own timers are only good to a millisecond anyway.
const timerSlack = 500 * time.Microsecond

// startWithTimerSlack lets the process inherit the slack, as no thread can set another's.
func startWithTimerSlack(cmd *exec.Cmd) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(timerSlack), 0, 0, 0)
	defer func() { _ = unix.Prctl(unix.PR_SET_TIMERSLACK, 0, 0, 0, 0) }() // the thread's default
	return cmd.Start()
}
