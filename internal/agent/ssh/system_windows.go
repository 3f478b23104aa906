package ssh

import (
	"errors"
	"os"
	"os/exec"
	"os/signal"
)

const terminalPath = "CONIN$"

// promptWriter is not the terminal, which here is only its input.
func promptWriter(*os.File) *os.File { return os.Stderr }

func quoteProgram(path string) string { return `"` + path + `"` }

func become(program string, args, env []string) (exitCode int, err error) {
	signal.Notify(make(chan os.Signal, 1), os.Interrupt) // Ctrl-C is for ssh, which gets it too.
	cmd := exec.Command(program, args...)
	cmd.Env, cmd.Stdin, cmd.Stdout, cmd.Stderr = env, os.Stdin, os.Stdout, os.Stderr
	err = cmd.Run()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode(), nil
	}
	return 0, err
}
