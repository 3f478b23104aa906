package main

import (
	"cmp"
	"os"
	"path/filepath"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/uto-stack/uto-stack/internal/agent"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// tunnelFlags are those of every command that dials a tunnel.
type tunnelFlags struct {
	*tcpFlags
	avoidLinks []string
	noNotice   bool
}

func addTunnelFlags(flags *pflag.FlagSet) *tunnelFlags {
	f := new(tunnelFlags)
	flags.Var(repeated(&f.avoidLinks, "NAME", wgconf.ParseLinkPattern), "avoid-link", "when the tunnel's path is silent, do not try this link, such as wwan0 or 'ww*' (repeats)")
	flags.BoolVar(&f.noNotice, "no-notice", false, "do not show an outage in the terminal's title")
	f.tcpFlags = addTCPFlags(flags)
	return f
}

// override puts the flags above the settings of a file.
func (f *tunnelFlags) override(file *wgconf.File) error {
	if f.avoidLinks != nil {
		file.AvoidLinks = f.avoidLinks
	}
	return f.above(file.Settings)
}

// read returns the tunnel of a file, and prints its warnings.
func (f *tunnelFlags) read(cmd *cobra.Command, path string) (t agent.Tunnel, err error) {
	t = agent.Tunnel{Name: path, Say: func(line string) { say(cmd, "%s", line) }}
	if absolute, err := filepath.Abs(path); err == nil {
		t.Name = absolute
	}
	if !f.noNotice {
		t.Terminal = terminal()
	}
	t.File, err = wgconf.Read(path)
	if err != nil {
		return t, err
	}
	if err := f.override(t.File); err != nil {
		return t, err
	}
	t.Settings, err = f.text()
	for _, warning := range append(t.File.Warnings, f.warnings()...) {
		say(cmd, "warning: %s", warning)
	}
	return t, err
}

// terminal returns standard error if that can show a notice, or else nil.
func terminal() *os.File {
	if term.IsTerminal(int(os.Stderr.Fd())) && os.Getenv("TERM") != "dumb" {
		return os.Stderr
	}
	return nil
}

func connectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "connect --wireguard FILE [flags] HOST PORT",
		Short:   "Join standard input and output to one connection through a tunnel",
		Example: "  ssh -o ProxyCommand='uto-stack connect --wireguard laptop.conf %h %p' server.example",
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	path := flags.String("wireguard", "", "the tunnel's wg-quick `FILE`")
	tunnel := addTunnelFlags(flags)
	flags.Lookup("keepalive").Hidden = true // refused, with the reason

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *path == "" {
			return usagef("no tunnel is named: add --wireguard FILE, with a file such as one from 'uto-stack wireguard new'")
		}
		if len(args) != 2 || args[0] == "" {
			return usagef("give a host and a port, as in 'uto-stack connect --wireguard laptop.conf server.example 22'")
		}
		port, err := strconv.ParseUint(args[1], 10, 16)
		if err != nil || port == 0 {
			return usagef("%q is no port: give a number from 1 to 65535", args[1])
		}
		rebuild.Main()
		t, err := tunnel.read(cmd, *path)
		if err != nil {
			return err
		}
		return t.Connect(args[0], uint16(port), 0, os.Stdin, standardOutput{os.Stdout})
	}
	return cmd
}

// standardOutput tells its reader of the end even if standard input is the same socket.
type standardOutput struct{ *os.File }

func (o standardOutput) Close() error {
	shutDownWrite(o.File)
	return o.File.Close()
}

func statusCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "status", Short: "List your tunnels and their connections", Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			tunnels, failure := agent.List()
			var err error
			switch {
			case failure != nil && len(tunnels) == 0:
			case asJSON:
				err = printJSON(cmd, map[string]any{"tunnels": append([]agent.Status{}, tunnels...)})
			default:
				err = agent.WriteStatus(cmd.OutOrStdout(), tunnels)
			}
			return cmp.Or(failure, err)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON in place of the list")
	return cmd
}
