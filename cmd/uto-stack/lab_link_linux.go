package main

import (
	"context"
	"fmt"
	"io"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/realtime/lablink"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
)

func labLinkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "link NAME|FILE (--container NAME | --client END --server END)",
		Short:   "Play a scenario's path in real time, to a running container or between two network namespaces",
		Example: "  sudo uto-stack lab link lossy.yaml --container app\n  sudo uto-stack lab link handover-up --client phone --server container:web",
	}
	var config lablink.Config
	var output reportFlags
	var controls [2]string
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&config.Container, "container", "", "put the path between the running container `NAME`, as the client, and its networks")
	for i, addr := range []string{"10.77.0.1/24", "10.77.0.2/24"} {
		side, end := scenario.Side(i).String(), &config.Ends[i]
		flags.StringVar(&end.Namespace, side, "", "the "+side+"'s `END`: a network namespace's name or path, or container:NAME")
		flags.Var(single(&end.Addr, "CIDR", parsePrefix).withDefault(addr), side+"-addr", "the address of the "+side+"'s interface")
		flags.StringVar(&controls[i], side+"-control", "", "tell the "+side+"'s stack of moves at the control socket `PATH`, or as container:NAME in uto-runsc")
	}
	flags.StringVar(&config.Interface, "interface", "lab0", "the `NAME` of the interface at both ends")
	flags.Uint64Var(&config.Seed, "seed", 1, "the seed `N` of the path's random numbers")
	flags.BoolVar(&config.StartNow, "start-now", false, "start the clock at once, and not at the first TCP SYN, or a container's first segment")
	output.addTo(flags)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if err := checkLabLink(cmd, args, config); err != nil {
			return err
		}
		config.Scenario, err = scenario.Load(args[0])
		if err != nil {
			return err
		}
		for side, name := range controls {
			config.Ends[side].Stack, err = stackToTell(cmd, name)
			if err != nil {
				return err
			}
		}
		if client := &config.Ends[scenario.Client]; config.Container != "" && client.Stack == nil {
			client.Stack = stackOfContainer(cmd.Context(), config.Container)
		}
		signal.Ignore(syscall.SIGPIPE) // a reader of the log that leaves must not cut the link
		var result lablink.Result
		err = output.report(cmd, args[0], func(ctx context.Context, pcap io.Writer) (_ *lab.Report, err error) {
			config.Pcap = pcap
			result, err = lablink.Run(ctx, config, func(line string) { say(cmd, "%s", line) })
			return result.Report, err
		})
		if err != nil {
			return err
		}
		counters := cmd.OutOrStdout()
		if output.json {
			counters = cmd.ErrOrStderr()
		}
		if err := printLinkCounters(counters, result); err != nil || result.Untold == 0 {
			return err
		}
		return fmt.Errorf("%d of the notices reached no stack, so this was not the scenario: check --client-control and --server-control", result.Untold)
	}
	return cmd
}

func checkLabLink(cmd *cobra.Command, args []string, config lablink.Config) error {
	client, server := config.Ends[scenario.Client], config.Ends[scenario.Server]
	switch name := config.Interface; {
	case len(args) != 1:
		return usagef("link plays one scenario: give a file, or a name from 'uto-stack lab list'")
	case config.Container != "":
		for _, flag := range []string{"client", "server", "client-addr", "server-addr", "interface"} {
			if cmd.Flags().Changed(flag) {
				return usagef("with --container, the ends are the container and its networks as they are: drop --%s", flag)
			}
		}
	case client.Namespace == "" || server.Namespace == "":
		return usagef("the link has two ends: give --container NAME, or --client and --server, each a network namespace or container:NAME")
	case client.Addr.Addr() == server.Addr.Addr() || client.Addr.Masked() != server.Addr.Masked():
		return usagef("%v cannot reach %v: give --client-addr and --server-addr two addresses of one subnet", client.Addr, server.Addr)
	case name == "" || len(name) >= syscall.IFNAMSIZ || strings.ContainsAny(name, "/:% \t\n"):
		return usagef("bad --interface %q: give up to 15 letters and digits", name)
	}
	return nil
}

// stackToTell returns nil for an empty name. The stack need not run yet.
func stackToTell(cmd *cobra.Command, name string) (lablink.Stack, error) {
	container, isContainer := strings.CutPrefix(name, lablink.ContainerPrefix)
	switch {
	case name == "":
		return nil, nil
	case !isContainer:
		return control.Client{Path: name}, nil
	case container == "":
		return nil, usagef("%q names no container: write container:NAME", name)
	}
	return lateContainer{cmd, ctlTarget{container: container}}, nil
}

// stackOfContainer returns nil unless the container runs in uto-runsc.
func stackOfContainer(ctx context.Context, name string) lablink.Stack {
	container, err := runsc.Locate(ctx, name, "")
	if err != nil {
		return nil
	}
	// Stock runsc keeps its state in the same way, but refuses our calls.
	if _, err := container.Counters(ctx); err != nil {
		return nil
	}
	return container
}

// lateContainer is looked up for each notice. A sandbox takes its interfaces
// when it starts, so it starts after the link.
type lateContainer struct {
	cmd    *cobra.Command
	target ctlTarget
}

func (c lateContainer) Moved(ctx context.Context) error  { return c.send(ctx, controller.Moved) }
func (c lateContainer) LinkUp(ctx context.Context) error { return c.send(ctx, controller.LinkUp) }

func (c lateContainer) send(ctx context.Context, notice func(controller, context.Context) error) error {
	stack, err := c.target.open(c.cmd)
	if err != nil {
		return err
	}
	return notice(stack, ctx)
}

func printLinkCounters(w io.Writer, r lablink.Result) error {
	const layout = "%-16s %9v %9v %9v %9v %10v %8v %8v\n"
	row := func(name string, c emulator.Counters) string {
		return fmt.Sprintf(layout, name, c.Sent, c.Delivered, c.Dropped, c.Lost, c.Duplicated, c.TooBig, c.Marked)
	}
	_, err := fmt.Fprintf(w, "\n"+layout+"%s%sRan for %.3f s, at most %v late. The hosts refused %d packets.\n",
		"PACKETS", "SENT", "DELIVERED", "DROPPED", "LOST", "DUPLICATED", "TOO-BIG", "MARKED",
		row("client to server", r.Up), row("server to client", r.Down),
		r.Elapsed.Seconds(), r.MaxLate.Round(10*time.Microsecond), r.Refused)
	return err
}
