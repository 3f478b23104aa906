//go:build unix

package ssh

import (
	"fmt"
	"os"
	"syscall"
)

const terminalPath = "/dev/tty"

func promptWriter(terminal *os.File) *os.File { return terminal }

func quoteProgram(path string) string { return Quote(path) }

// become returns only if it fails. Signals, job control and the exit status are then ssh's own.
func become(program string, args, env []string) (exitCode int, err error) {
	return 0, fmt.Errorf("cannot run %s: %w", program, syscall.Exec(program, append([]string{"ssh"}, args...), env))
}
