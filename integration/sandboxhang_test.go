//go:build integration

package integration

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
)

func TestRunKillsASandboxThatHangsAtItsEnd(t *testing.T) {
	t.Parallel()
	for name, newPath := range sandboxPaths {
		t.Run(name, func(t *testing.T) {
			p := newPath(t)
			r, _ := p.connect("", "c.sendall(bytes(50_000)); sys.exit(7)")
			p.cut()
			r.proceed()
			r.awaitNotice()
			stopped := 0
			for _, pid := range family(r.cmd.Process.Pid) {
				if args, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid)); strings.HasPrefix(string(args), "runsc-sandbox") {
					check(t, syscall.Kill(pid, syscall.SIGSTOP))
					stopped++
				}
			}
			if stopped == 0 {
				t.Fatal("the sandbox's process is not found")
			}
			check(t, r.cmd.Process.Signal(syscall.SIGINT))
			// The sandbox holds standard error, so this also waits for it to be gone.
			r.wantEnd(7, "the sandbox did not end, and was killed")
		})
	}
}
