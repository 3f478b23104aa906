//go:build runsc

package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"

	"github.com/google/subcommands"
	"gvisor.dev/gvisor/pkg/urpc"
	"gvisor.dev/gvisor/runsc/cmd/util"
	"gvisor.dev/gvisor/runsc/flag"
	"gvisor.dev/gvisor/runsc/specutils"

	"github.com/uto-stack/uto-stack/internal/sandbox/dockerdns"
)

// startDNSRelay changes the namespace for good, so it acts only on an engine's,
// which ends with the container.
func startDNSRelay(sandbox *urpc.Client) error {
	if !calledByEngine() {
		return nil
	}
	relay := exec.Command(specutils.ExePath, dnsRelayCommand{}.Name())
	relay.Args[0] = os.Args[0]
	if err := dockerdns.Start(sandbox, relay); err != nil {
		return fmt.Errorf("connecting the sandbox to Docker's name server: %w", err)
	}
	return nil
}

// dnsRelayCommand implements subcommands.Command.
type dnsRelayCommand struct{}

func (dnsRelayCommand) Name() string           { return "uto-dns-relay" }
func (dnsRelayCommand) Synopsis() string       { return "relay a sandbox's queries to Docker's name server" }
func (dnsRelayCommand) Usage() string          { return "The runtime starts this itself.\n" }
func (dnsRelayCommand) SetFlags(*flag.FlagSet) {}

func (dnsRelayCommand) Execute(context.Context, *flag.FlagSet, ...any) subcommands.ExitStatus {
	if err := dockerdns.Relay(); err != nil {
		return util.Errorf("uto-dns-relay: %v", err)
	}
	return subcommands.ExitSuccess
}
