package main

import (
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/uto-stack/uto-stack/internal/agent"
	"github.com/uto-stack/uto-stack/internal/agent/ssh"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

func sshCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:                "ssh [flags] [ssh's own arguments]",
		Short:              "Run your ssh so that the session outlives changes of network",
		Long:               "Run your ssh so that the session outlives changes of network. The server needs uto-stack too.\nBoth ends have --uto 1d and --lmdr, unless flags say otherwise.",
		Example:            "  uto-stack ssh server.example\n  uto-stack ssh --port 4000 -A -L 8080:localhost:80 me@server.example",
		DisableFlagParsing: true,
	}
	var options ssh.Options
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&options.Server, "server", "", "the `PATH` of uto-stack on the server")
	flags.Var(single(&options.Ports, "PORT[:LAST]", ssh.ParsePorts).withDefault(ssh.MoshPorts.String()), "port", "the server's port for the tunnel, for UDP and TCP, or a range of them")
	tunnel := addTunnelFlags(flags)
	flags.Lookup("keepalive").Hidden = true // refused, with the reason

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		own := countOwnFlags(flags, args)
		if err := flags.Parse(args[:own]); err != nil {
			return explainFlagError(cmd, err)
		}
		if help, _ := flags.GetBool("help"); help {
			return cmd.Help()
		}
		if own == len(args) {
			return usagef("no server is named: give one as you would to ssh, as in 'uto-stack ssh server.example'")
		}
		if err := tunnel.above(strings.Split(wgconf.RoamingSettings, ",")); err != nil {
			return err
		}
		options.Settings, err = tunnel.text()
		if err != nil {
			return err
		}
		rebuild.Main()
		for _, warning := range tunnel.warnings() {
			say(cmd, "warning: %s", warning)
		}
		options.AvoidLinks, options.NoNotice = tunnel.avoidLinks, tunnel.noNotice
		exitCode, err := ssh.Run(options, args[own:])
		if err != nil {
			return err
		}
		return exitError(exitCode)
	}
	return cmd
}

// countOwnFlags returns how many of the first arguments are ours. ssh has no long flag, and no -h.
func countOwnFlags(flags *pflag.FlagSet, args []string) (n int) {
	for n < len(args) && (args[n] == "-h" || strings.HasPrefix(args[n], "--") && args[n] != "--") {
		if flag := flags.Lookup(strings.TrimPrefix(args[n], "--")); flag != nil && flag.NoOptDefVal == "" {
			n++ // its value
		}
		n++
	}
	return min(n, len(args))
}

// helperCommands are those that other commands start.
func helperCommands() []*cobra.Command {
	helper := func(name string, run func(*cobra.Command) error) *cobra.Command {
		return &cobra.Command{Use: name, Hidden: true, Args: noArguments, RunE: func(cmd *cobra.Command, _ []string) error { return run(cmd) }}
	}
	return []*cobra.Command{
		helper(agent.Command, func(*cobra.Command) error { return exitError(agent.Main()) }),
		helper(ssh.DaemonCommand, func(*cobra.Command) error { return exitError(ssh.Daemon()) }),
		helper(ssh.ServerCommand, func(cmd *cobra.Command) error {
			rebuild.Main()
			return ssh.Server(cmd.InOrStdin(), cmd.OutOrStdout())
		}),
		helper(ssh.ProxyCommand, func(*cobra.Command) error { return ssh.Proxy(os.Stdin, standardOutput{os.Stdout}, terminal()) }),
	}
}
