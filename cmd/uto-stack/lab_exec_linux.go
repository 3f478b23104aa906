package main

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/compose"
	"github.com/uto-stack/uto-stack/internal/lab/live"
	"github.com/uto-stack/uto-stack/internal/lab/programs"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

func labExecCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "exec NAME|FILE (--server COMMAND --client COMMAND | --compose FILE --client SERVICE)",
		Short: "Run your own programs across a scenario, on Linux's TCP, stock gVisor's and ours",
		Example: "  uto-stack lab exec lossy.yaml --server 'iperf3 -s -1' --client 'iperf3 -c server -t 8' --seeds 5 --html report.html\n" +
			"  sudo uto-stack lab exec lossy.yaml --compose compose.yaml --client app --seeds 5 --html report.html",
		Args: exactlyOneScenario,
	}
	var (
		client, server, composeFile string
		tcps                        []string
		output                      reportFlags
	)
	e := &live.Experiment{Say: func(line string) { say(cmd, "%s", line) }}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&server, "server", "", "the server's `COMMAND`, for sh")
	flags.StringVar(&client, "client", "", "the client's `COMMAND`, which finds the server under the name server; with --compose, the service behind the path")
	flags.StringVar(&composeFile, "compose", "", "run the services of this Compose `FILE`")
	flags.StringSliceVar(&tcps, "tcp", nil, "compare these `TCPS`: linux-cubic, linux-bbr, stock, ours, or the scenario's variants (default: the first four)")
	flags.Var(single(&e.Seeds, "N", scenario.ParseSeeds).withDefault("1"), "seeds", "run the seeds from 1 to this, and give medians with confidence intervals")
	flags.StringVar(&e.Out, "out", "", "keep the programs' output in `DIR`/TCP/SEED")
	output.addTo(flags)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		switch {
		case composeFile != "" && server != "":
			return usagef("with --compose, the file's other services are the server: drop --server")
		case composeFile != "" && client == "":
			return usagef("one service goes behind the path: name it with --client")
		case composeFile == "" && (strings.TrimSpace(client) == "" || strings.TrimSpace(server) == ""):
			return usagef("exec runs two programs: give --server and --client, each a command, or --compose FILE and --client SERVICE")
		case flags.Changed("tcp") && len(tcps) == 0:
			return usagef("--tcp is empty: name a TCP, such as ours, or drop --tcp")
		}
		e.Scenario, err = scenario.Load(args[0])
		if err != nil {
			return usageError{err}
		}
		e.TCPs, err = live.Choose(e.Scenario, tcps)
		if err != nil {
			return usagef("bad --tcp: %v", err)
		}
		if slices.ContainsFunc(e.TCPs, live.TCP.IgnoresSettings) {
			say(cmd, "warning: the programs make their own sockets, so the scenario's send buffers, and a flow's own delay, cc and settings, have no effect")
		}
		e.Open = programs.Commands{scenario.Client: client, scenario.Server: server}.Open
		return output.report(cmd, args[0], func(ctx context.Context, pcap io.Writer) (*lab.Report, error) {
			e.Pcap = pcap
			if composeFile != "" {
				return runCompose(ctx, e, composeFile, client)
			}
			err := programs.Check(ctx, e.TCPs, e.Say)
			if err != nil {
				return nil, err
			}
			return e.Run(ctx)
		})
	}
	return cmd
}

func runCompose(ctx context.Context, e *live.Experiment, file, client string) (*lab.Report, error) {
	project, err := compose.New(ctx, file, client, e.TCPs, e.Say)
	if err != nil {
		return nil, err
	}
	e.Open = project.Open
	report, err := e.Run(ctx)
	// A report is not lost for what is left behind.
	if err := project.Close(); err != nil {
		e.Say("warning: " + err.Error())
	}
	return report, err
}
