//go:build runsc

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"

	"github.com/google/subcommands"
	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/control/client"
	"gvisor.dev/gvisor/runsc/cmd/util"
	"gvisor.dev/gvisor/runsc/config"
	"gvisor.dev/gvisor/runsc/container"
	"gvisor.dev/gvisor/runsc/flag"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// methods has the call in fork/_glue/boot for each action.
var methods = map[string]string{"conns": "UTO.Conns", "moved": "UTO.Moved", "link-up": "UTO.LinkUp"}

// utoCommand implements subcommands.Command.
type utoCommand struct{}

func (utoCommand) Name() string           { return "uto" }
func (utoCommand) Synopsis() string       { return "list a sandbox's TCP connections, or report a move" }
func (utoCommand) SetFlags(*flag.FlagSet) {}

func (utoCommand) Usage() string {
	return `uto conns|moved|link-up <container id>

  conns    print the sandbox's TCP connections as JSON
  moved    report that its path to the network has changed
  link-up  report that the same path works again
`
}

func (utoCommand) Execute(_ context.Context, flags *flag.FlagSet, args ...any) subcommands.ExitStatus {
	conf, _ := args[0].(*config.Config)
	action, id := flags.Arg(0), flags.Arg(1)
	if flags.NArg() != 2 || methods[action] == "" {
		return util.Errorf("give an action and a container: uto conns|moved|link-up CONTAINER-ID")
	}
	if err := perform(conf.RootDir, id, action); err != nil {
		return util.Errorf("uto %s: %v", action, err)
	}
	return subcommands.ExitSuccess
}

func perform(root, id, action string) error {
	if action != "conns" {
		return call(root, id, methods[action], nil)
	}
	var infos []bridge.Info
	if err := call(root, id, methods[action], &infos); err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(infos)
}

func call(root, id, method string, result any) error {
	c, err := container.Load(root, container.FullID{ContainerID: id}, container.LoadOpts{})
	if err != nil {
		return fmt.Errorf("no container %q in %s (%w): check the ID and --root with `uto-runsc list`", id, root, err)
	}
	if c.Sandbox == nil || c.Status == container.Stopped {
		return fmt.Errorf("container %q has stopped: give a running one", id)
	}
	// The path can be too long for a socket address, and a descriptor's is not.
	socket, err := os.OpenFile(c.Sandbox.ControlSocketPath, unix.O_PATH, 0)
	if err != nil {
		return err
	}
	defer socket.Close()
	conn, err := client.ConnectTo(fmt.Sprint("/proc/self/fd/", socket.Fd()))
	if err != nil {
		return fmt.Errorf("connecting to %s: %w", socket.Name(), err)
	}
	defer conn.Close()
	if err := conn.Call(method, nil, result); err != nil {
		return fmt.Errorf("container %q did not answer (%w): it must run under uto-runsc, without --network=host", id, err)
	}
	return nil
}
