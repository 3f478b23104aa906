package sandbox

import (
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strings"

	"golang.org/x/sys/unix"
)

// CleanerCommand is the argument with which the binary must call CleanAfter.
const CleanerCommand = "sandbox-cleaner"

// startCleaner starts the process that undoes the record if the launcher is
// killed. In a session of its own, it outlives a kill of the launcher's group.
func (r *record) startCleaner() error {
	cmd := exec.Command("/proc/self/exe", CleanerCommand, r.dir)
	cmd.Args[0], cmd.Dir, cmd.SysProcAttr = os.Args[0], "/", &unix.SysProcAttr{Setsid: true}
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("cannot start the process that cleans up after a kill: %w", err)
	}
	r.cleaner = cmd
	return nil
}

func (r *record) stopCleaner() {
	if r.cleaner != nil {
		_ = r.cleaner.Process.Kill()
		_ = r.cleaner.Wait()
	}
}

// CleanAfter waits until the run with that directory has ended, undoes what it has
// left, and returns an exit code.
func CleanAfter(dir string) int {
	signal.Ignore(unix.SIGHUP, unix.SIGINT, unix.SIGTERM) // which may be sent to all the run's processes
	lock, err := lockDir(dir, 0)
	if r := (&record{dir: dir, lock: lock}); err == nil && strings.HasPrefix(r.id(), privatePrefix) && r.load() {
		err = r.undo()
	} else if err == nil {
		_ = lock.Close()
		err = withState(undoDeadRuns)
	}
	if err != nil {
		return ExitFailure
	}
	return 0
}
