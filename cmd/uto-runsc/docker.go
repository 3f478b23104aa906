//go:build runsc

package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/google/subcommands"
	"gvisor.dev/gvisor/pkg/urpc"
	"gvisor.dev/gvisor/runsc/cmd/util"
	"gvisor.dev/gvisor/runsc/config"
	"gvisor.dev/gvisor/runsc/flag"
	"gvisor.dev/gvisor/runsc/specutils"

	"github.com/uto-stack/uto-stack/internal/sandbox/dockerdns"
	"github.com/uto-stack/uto-stack/internal/sandbox/hotplug"
)

const (
	relayName   = "uto-dns-relay"
	watcherName = "uto-hotplug"
	// dockerRoot starts the name of the state directory under Docker, unless the daemon is told otherwise.
	dockerRoot = "moby"
)

// joinDockerNetwork changes the namespace for good, so it acts only on Docker's,
// which ends with the container.
func joinDockerNetwork(sandbox *urpc.Client, conf *config.Config) error {
	if !calledByEngine() {
		return nil
	}
	hasServer, err := dockerdns.HasServer()
	if !hasServer && !strings.HasPrefix(filepath.Base(conf.RootDir), dockerRoot) {
		return err
	}
	if err := hotplug.DropArrivals(); err != nil {
		return err
	}
	if err := startDNSRelay(sandbox); err != nil {
		return err
	}
	if err := hotplug.Start(sandbox, command(watcherName), conf.HostGSO); err != nil {
		return fmt.Errorf("following the container's interfaces: %w", err)
	}
	return nil
}

// startDNSRelay is called at each change too, as Docker starts its name server
// when the container first joins a network that the user has made.
func startDNSRelay(sandbox *urpc.Client) error {
	if err := dockerdns.Start(sandbox, command(relayName)); err != nil {
		return fmt.Errorf("connecting the sandbox to Docker's name server: %w", err)
	}
	return nil
}

func command(name string) *exec.Cmd {
	cmd := exec.Command(specutils.ExePath, name)
	cmd.Args[0] = os.Args[0]
	return cmd
}

// internalCommand is a process that runs beside a sandbox. It implements subcommands.Command.
type internalCommand struct {
	name, synopsis string
	run            func() error
}

var internalCommands = []internalCommand{
	{relayName, "relay a sandbox's queries to Docker's name server", dockerdns.Relay},
	{watcherName, "give a sandbox the interfaces that are added to its container", func() error { return hotplug.Watch(startDNSRelay) }},
}

func (c internalCommand) Name() string         { return c.name }
func (c internalCommand) Synopsis() string     { return c.synopsis }
func (internalCommand) Usage() string          { return "The runtime starts this itself.\n" }
func (internalCommand) SetFlags(*flag.FlagSet) {}

func (c internalCommand) Execute(context.Context, *flag.FlagSet, ...any) subcommands.ExitStatus {
	if err := c.run(); err != nil {
		return util.Errorf("%s: %v", c.name, err)
	}
	return subcommands.ExitSuccess
}
