package main

import (
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/agent"
	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/lab/programs"
	"github.com/uto-stack/uto-stack/internal/sandbox"
	"github.com/uto-stack/uto-stack/internal/sandbox/guest"
	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run [flags] -- COMMAND [ARGUMENT...]",
		Short: "Run an unchanged program in a sandbox whose TCP is the stack",
		Example: `  uto-stack run --wireguard laptop.conf -- curl http://server.example/
  sudo uto-stack run --user "$USER" --uto 1h --lmdr --writable . -- curl -O http://192.0.2.1/big.iso
  sudo --preserve-env=SSH_AUTH_SOCK uto-stack run --user "$USER" --socket "$SSH_AUTH_SOCK" --uto 1h -- ssh 192.0.2.1`,
	}
	var config sandbox.Config
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.SetInterspersed(false) // what follows the command is its own
	flags.StringVar(&config.WireGuard, "wireguard", "", "give the program only the tunnel in the wg-quick `FILE`, which needs no root")
	flags.StringVar(&config.Netns, "netns", "", "take over the network namespace `NAME`, in place of reaching what the host reaches")
	flags.StringVar(&config.User, "user", "", "run the program as `USER[:GROUP]`, by name or number, in place of root")
	flags.StringArrayVar(&config.Writable, "writable", nil, "let the program change the host's files at `PATH` (repeats)")
	flags.StringArrayVar(&config.Sockets, "socket", nil, "let the program connect to the host's Unix socket at `PATH` (repeats)")
	flags.Var(repeated(&config.Publish, "RULE", parsePublished), "publish", "[HOST:]PORT[=PORT]: join a port of the host to one on the sandbox's loopback (repeats)")
	flags.BoolVar(&config.WaitAll, "wait-all", false, "wait for the processes that the program leaves behind, in place of ending them")
	tcp := addTunnelFlags(flags)
	flags.Lookup("keepalive").Hidden = true // refused, with the reason
	flags.BoolVar(&config.Watch, "watch", false, "report a move when the default route changes where this command runs")
	flags.StringVar(&config.Control, "control", "", "create a control socket at `PATH`, for ctl")
	listenForMetrics := addRunMetricsFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		config.Command = args
		switch {
		case len(args) == 0:
			return usagef("there is no program to run: add -- COMMAND")
		case flags.Changed("netns") && config.Netns == "":
			return usagef("--netns is empty: name a network namespace, or drop --netns")
		case flags.Changed("wireguard") && config.WireGuard == "":
			return usagef("--wireguard is empty: name a wg-quick file, such as one from 'uto-stack wireguard new'")
		case flags.Changed("user") && config.User == "":
			return usagef("--user is empty: name a user, or drop --user to run the program as root")
		}
		if config.WireGuard != "" {
			rebuild.Main() // The agent is this program, and may have to run TCP for a `connect`.
			config.ReadTunnel = func() (agent.Tunnel, error) { return tcp.read(cmd, config.WireGuard) }
		} else {
			config.TCP, err = tcp.text()
			if err != nil {
				return err
			}
			for _, warning := range tcp.warnings() {
				say(cmd, "warning: %s", warning)
			}
		}
		config.Metrics, err = listenForMetrics()
		if err != nil {
			return err
		}
		exitCode, err := sandbox.Run(cmd.Context(), config, func(line string) { say(cmd, "%s", line) })
		if errors.As(err, new(usageError)) {
			return err
		} else if err != nil {
			say(cmd, "%v", err)
		}
		return exitError(exitCode)
	}
	return cmd
}

func locateContainer(ctx context.Context, name, root string) (control.Target, error) {
	return runsc.Locate(ctx, name, root)
}

// becomeGuest returns unless this is the first process of a sandbox, one that serves it, or a host of lab exec.
func becomeGuest() {
	if len(os.Args) == 2 && os.Args[1] == sandbox.GuestCommand {
		os.Exit(guest.Main())
	}
	if len(os.Args) >= 2 && os.Args[1] == sandbox.ParentCommand {
		os.Exit(sandbox.ParentOfRuntime(os.Args[2:]))
	}
	if len(os.Args) == 3 && os.Args[1] == sandbox.CleanerCommand {
		os.Exit(sandbox.CleanAfter(os.Args[2]))
	}
	if len(os.Args) >= 2 && os.Args[1] == programs.HostCommand {
		os.Exit(programs.Host(os.Args[2:]))
	}
}
