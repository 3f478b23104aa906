// Command uto-stack runs gVisor's TCP with UTO, Eifel and LMDR over a real
// link. See docs/reference/command.md.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/agent/ssh"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// exitError ends the command with that code, and no message.
type exitError int

func (s exitError) Error() string { return "exit status " + strconv.Itoa(int(s)) }

func main() {
	becomeGuest()
	if ssh.IsAskpass(os.Args[1:]) {
		os.Exit(ssh.Askpass(os.Args[1]))
	}
	os.Exit(execute(os.Args[1:], os.Stdout, os.Stderr))
}

func execute(args []string, stdout, stderr io.Writer) (exitCode int) {
	root := group("uto-stack", "gVisor's TCP with UTO, Eifel and LMDR",
		sshCommand(), connectCommand(), statusCommand(), serveCommand(), ctlCommand(), runCommand(), wireguardCommand(), demoCommand(), labCommand(), forkCommand(), versionCommand())
	root.AddCommand(helperCommands()...)
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(explainFlagError)
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)

	err := root.Execute()
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitError](err); ok {
		return int(status)
	}
	say(root, "%v", err)
	if errors.As(err, new(usageError)) {
		return exitUsage
	}
	return exitFailure
}

// say prints one line on standard error, whatever the arguments hold.
func say(cmd *cobra.Command, format string, args ...any) {
	cmd.PrintErrln("uto-stack: " + strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", "; "))
}
