//go:build runsc

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"

	"github.com/google/subcommands"
	"gvisor.dev/gvisor/runsc/cmd/util"
	"gvisor.dev/gvisor/runsc/config"
	"gvisor.dev/gvisor/runsc/container"
	"gvisor.dev/gvisor/runsc/flag"

	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
)

var actions = map[string]func(context.Context, runsc.Container) error{
	"conns":    func(ctx context.Context, c runsc.Container) error { return printResult(c.Conns(ctx)) },
	"counters": func(ctx context.Context, c runsc.Container) error { return printResult(c.Counters(ctx)) },
	"events":   printEvents,
	"moved":    func(ctx context.Context, c runsc.Container) error { return c.Moved(ctx) },
	"link-up":  func(ctx context.Context, c runsc.Container) error { return c.LinkUp(ctx) },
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

func (utoCommand) Execute(ctx context.Context, flags *flag.FlagSet, args ...any) subcommands.ExitStatus {
	conf, _ := args[0].(*config.Config)
	action, id := flags.Arg(0), flags.Arg(1)
	if flags.NArg() != 2 || actions[action] == nil {
		return util.Errorf("give an action and a container: uto conns|counters|events|moved|link-up CONTAINER-ID")
	}
	c, err := container.Load(conf.RootDir, container.FullID{ContainerID: id}, container.LoadOpts{})
	switch {
	case err != nil:
		err = fmt.Errorf("no container %q in %s (%w): check the ID and --root with `uto-runsc list`", id, conf.RootDir, err)
	case c.Sandbox == nil || c.Status == container.Stopped:
		err = fmt.Errorf("container %q has stopped: give a running one", id)
	default:
		err = actions[action](ctx, runsc.Container{Root: conf.RootDir, ID: c.ID})
	}
	if err != nil {
		return util.Errorf("uto %s: %v", action, err)
	}
	return subcommands.ExitSuccess
}

func printResult[T any](result T, err error) error {
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}
