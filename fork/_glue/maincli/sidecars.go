//uto:when runsc/gvisorbinaries:Binary

package maincli

import (
	"fmt"
	"io"
	"os"
	"slices"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/runsc/cli/sentrycli"
	"gvisor.dev/gvisor/runsc/gvisorbinaries"
)

const (
	// sandboxName is the first argument of a sandbox's own process.
	sandboxName = "runsc-sandbox"
	// handedFD is the sentry's file for the prewarmer, and a pipe for the unmounter.
	handedFD = 3
)

// runIfSidecar returns only if the process was started as runsc itself.
func runIfSidecar() {
	switch os.Args[0] {
	case sandboxName:
		exitOnError(prepareSentry())
		fallthrough
	case gvisorbinaries.GvisorSentry.Name:
		sentrycli.Main(&gvisorbinaries.GvisorSentry)
	case gvisorbinaries.ProcUmounter.Name:
		exitOnError(unmountWhenTold(os.Args[1:]))
		os.Exit(0)
	}
}

func exitOnError(err error) {
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", os.Args[0], err)
		os.Exit(1)
	}
}

// prepareSentry does those duties of gVisor's prewarmer that are not for speed: the
// sandbox must not keep the sentry's file open, and may need a core scheduling cookie.
func prepareSentry() error {
	if flags, err := unix.FcntlInt(handedFD, unix.F_GETFL, 0); err != nil || flags&unix.O_PATH == 0 {
		return nil // the sentry has executed itself again, and this is done
	}
	if slices.Contains(os.Args, "--enable-core-tags=true") {
		if err := unix.Prctl(unix.PR_SCHED_CORE, unix.PR_SCHED_CORE_CREATE, 0, unix.PR_SCHED_CORE_SCOPE_THREAD_GROUP, 0); err != nil {
			return fmt.Errorf("--enable-core-tags needs a kernel with CONFIG_SCHED_CORE, and SMT: %w", err)
		}
	}
	return unix.Close(handedFD)
}

// unmountWhenTold unmounts /proc for a parent that has given up the right to.
func unmountWhenTold(args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("got %q, want one directory", args)
	}
	if _, err := io.ReadFull(os.NewFile(handedFD, "pipe"), make([]byte, 1)); err != nil {
		return fmt.Errorf("waiting to unmount %s: %w", args[0], err)
	}
	return unix.Unmount(args[0], unix.MNT_DETACH)
}
