package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/gateway"
	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/internal/serve"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a stack on a link, and relay TCP between it and the host",
		Example: "  uto-stack serve --link tap:uto0 --addr 10.77.0.1/24 --host-addr 10.77.0.2/24 \\\n" +
			"      --expose 80=127.0.0.1:8080 --uto 1h",
		Args: noArguments,
	}
	var config serve.Config
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var(single(&config.Link, "LINK", link.Parse), "link", "fd:N[,ethernet], tap:NAME, tun:NAME, packet:IFACE or wireguard:FILE")
	flags.Var(repeated(&config.Addrs, "CIDR", parsePrefix), "addr", "an address of the stack (repeats)")
	flags.Var(repeated(&config.Gateways, "IP", parseAddress), "gateway", "the default route of its family (repeats)")
	flags.Var(single(&config.LinkOptions.MTU, "N", parseMTU), "mtu", "the largest IP packet (default 1500, or the interface's or the tunnel's own)")
	flags.Var(repeated(&config.LinkOptions.HostAddrs, "CIDR", parsePrefix), "host-addr", "an address for the kernel's side of a tap or tun (repeats)")
	flags.Var(repeated(&config.Forwards, "RULE", serve.ParseForward), "forward", "[HOST:]PORT=IP:PORT: listen on the host, dial through the stack (repeats)")
	flags.Var(repeated(&config.Exposes, "RULE", serve.ParseExpose), "expose", "[IP:]PORT=[HOST:]PORT: listen in the stack, dial on the host (repeats)")
	flags.Var(repeated(&config.Egress, "CIDR", gateway.ParsePrefix), "egress", "be a gateway: dial these destinations on the host for the link's peers (repeats)")
	flags.Var(single(&config.SOCKS, "ADDRESS", serve.ParseListen), "socks", "[HOST:]PORT: serve SOCKS5 on the host, dial through the stack")
	flags.Var(repeated(&config.DNS, "SERVER", parseDNSServer), "dns", "IP[:PORT]: resolve the names of --socks there, through the stack (repeats)")
	flags.Var(single(&config.MaxMemory, "SIZE", parseMemory), "max-memory", "the relays' memory, such as 512M or 2G (default half of the machine's)")
	tcp := addTunnelFlags(flags)
	flags.Lookup("no-notice").Hidden = true // serve shows none
	flags.BoolVar(&config.Watch, "watch", false, "report a move when the host's default route changes")
	flags.StringVar(&config.Control, "control", "", "create a control socket at `PATH`, for ctl")
	flags.Var(single(&config.Metrics, "ADDRESS", serve.ParseListen), "metrics", "[HOST:]PORT: serve Prometheus counters on the host, at /metrics")
	flags.StringVar(&config.LinkOptions.Pcap, "pcap", "", "record the link's packets in `FILE`")
	flags.Var(single(&config.ReadyFD, "N", parseDescriptor), "ready-fd", "write 1 to this descriptor and close it, once everything listens")
	flags.Var(single(&config.ExitFD, "N", parseDescriptor), "exit-fd", "shut down when this descriptor hangs up")

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		config.KeepAlive = tcp.keepAlive
		isTunnel := config.Link.Kind == link.WireGuard
		if isTunnel {
			rebuild.Main() // The file may be a pipe, which can be read once.
		}
		warnings, err := config.ReadTunnel()
		if err == nil && isTunnel {
			err = tcp.override(config.LinkOptions.WireGuard.File)
		}
		if err == nil {
			config.Stack, err = tcp.config()
		}
		if err == nil {
			err = config.Validate()
		}
		if err != nil {
			return usageError{err}
		}
		rebuild.Main() // starts the process again, so nothing is opened or printed before it
		for _, warning := range append(warnings, tcp.warnings()...) {
			say(cmd, "warning: %s", warning)
		}
		if len(config.DNS) > 0 && config.SOCKS == "" {
			say(cmd, "warning: --dns does nothing without --socks: add --socks PORT, or drop --dns")
		}

		signal.Ignore(syscall.SIGPIPE) // a reader of the log that leaves must not end the transfers
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		context.AfterFunc(ctx, stop) // a second signal kills
		if isTunnel {
			hangUps := make(chan os.Signal, 1)
			signal.Notify(hangUps, syscall.SIGHUP)
			defer signal.Stop(hangUps)
			config.Reload = hangUps
		}
		return serve.Run(ctx, config, func(line string) { say(cmd, "%s", line) })
	}
	return cmd
}

func parseMemory(text string) (int64, error) {
	const least = 64 << 20
	digits := strings.TrimRight(text, "MGiBmgb")
	shift := map[string]int{"m": 20, "mb": 20, "mib": 20, "g": 30, "gb": 30, "gib": 30}[strings.ToLower(text[len(digits):])]
	n, err := strconv.ParseUint(digits, 10, 32)
	if err != nil || shift == 0 || n<<shift < least {
		return 0, errors.New("give a whole number of M or G, at least 64M, such as 512M or 2G")
	}
	return int64(n << shift), nil
}
