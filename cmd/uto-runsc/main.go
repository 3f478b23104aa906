//go:build runsc

// Command uto-runsc is gVisor's OCI runtime on the extended stack.
//
// It is behind the build tag runsc, as the sentry takes minutes to compile.
// Build it with `make runsc`.
package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/google/subcommands"
	"gvisor.dev/gvisor/pkg/tcpip/link/stopfd"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/runsc/boot"
	"gvisor.dev/gvisor/runsc/cli/maincli"
	"gvisor.dev/gvisor/runsc/container"
	"gvisor.dev/gvisor/runsc/sandbox"
	"gvisor.dev/gvisor/runsc/version"

	"github.com/uto-stack/uto-stack/internal/sandbox/dockerdns"
	"github.com/uto-stack/uto-stack/internal/sandbox/hotplug"
	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
)

func main() {
	if !strings.Contains(version.Version(), "uto-stack") {
		fmt.Fprintln(os.Stderr, "uto-runsc: this build is linked with unpatched gVisor: build it with `make runsc`")
		os.Exit(1)
	}
	container.CheckNetwork = checkNetwork
	sandbox.OnAddressesTaken = addLinkFlag(joinDockerNetwork)
	stopfd.WithoutFlags = true
	names := new(dockerdns.Service)
	boot.StackServices = []boot.StackService{&hotplug.Service{Extra: names.Calls()}, names}
	state := new(stackcalls.State)
	boot.StackCalls, tcp.OnUndelivered = state.Calls, state.OnUndelivered
	for _, internal := range internalCommands {
		subcommands.Register(internal, "internal use only")
	}
	subcommands.Register(utoCommand{}, "")
	maincli.Main()
}
