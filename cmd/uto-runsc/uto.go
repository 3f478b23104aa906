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

// A caller makes one of the calls in fork/_glue/boot.
type caller func(method string, args, result any) error

var actions = map[string]func(caller) error{
	"conns":    func(call caller) error { return printResult[[]bridge.Info](call, "UTO.Conns") },
	"counters": func(call caller) error { return printResult[bridge.Counters](call, "UTO.Counters") },
	"events":   printEvents,
	"moved":    func(call caller) error { return call("UTO.Moved", nil, nil) },
	"link-up":  func(call caller) error { return call("UTO.LinkUp", nil, nil) },
}

// utoCommand implements subcommands.Command.
type utoCommand struct{}

func (utoCommand) Name() string           { return "uto" }
func (utoCommand) Synopsis() string       { return "inspect a sandbox's TCP, or report a move" }
func (utoCommand) SetFlags(*flag.FlagSet) {}

func (utoCommand) Usage() string {
	return `uto conns|counters|events|moved|link-up <container id>

  conns     print the sandbox's TCP connections as JSON
  counters  print its counters as JSON
  events    print an empty line, and then each event as JSON until the sandbox ends
  moved     report that its path to the network has changed
  link-up   report that the same path works again
`
}

func (utoCommand) Execute(_ context.Context, flags *flag.FlagSet, args ...any) subcommands.ExitStatus {
	conf, _ := args[0].(*config.Config)
	action, id := flags.Arg(0), flags.Arg(1)
	if flags.NArg() != 2 || actions[action] == nil {
		return util.Errorf("give an action and a container: uto conns|counters|events|moved|link-up CONTAINER-ID")
	}
	call := func(method string, args, result any) error {
		return callSandbox(conf.RootDir, id, method, args, result)
	}
	if err := actions[action](call); err != nil {
		return util.Errorf("uto %s: %v", action, err)
	}
	return subcommands.ExitSuccess
}

func printResult[T any](call caller, method string) error {
	var result T
	if err := call(method, nil, &result); err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}

func callSandbox(root, id, method string, args, result any) error {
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
	if err := conn.Call(method, args, result); err != nil {
		return fmt.Errorf("container %q did not answer (%w): it must run under this version of uto-runsc, without --network=host", id, err)
	}
	return nil
}
