package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
)

func labListCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "list",
		Short: "List the built-in scenarios",
		Args:  noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
			for _, name := range scenario.Names() {
				s, err := scenario.Load(name)
				if err != nil {
					return err
				}
				fmt.Fprintf(table, "%s\t%s\n", name, s.Summary)
			}
			return table.Flush()
		},
	}
}

func labShowCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "show NAME",
		Short: "Print a built-in scenario, as a file to start from",
		Args:  exactlyOneScenario,
		RunE: func(cmd *cobra.Command, args []string) error {
			text, ok := scenario.Source(args[0])
			if !ok {
				return usagef("%q is no built-in scenario: choose one of %s", args[0], strings.Join(scenario.Names(), ", "))
			}
			_, err := cmd.OutOrStdout().Write(text)
			return err
		},
	}
}

func exactlyOneScenario(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return usagef("no scenario: name one from 'uto-stack lab list'")
	}
	return noArguments(cmd, args[1:])
}

type labRunFlags struct {
	seed  uint64
	seeds int
	reportFlags
	sweeps []string
}

func labRunCommand() *cobra.Command {
	var f labRunFlags
	cmd := &cobra.Command{
		Use:     "run NAME|FILE",
		Short:   "Run a scenario in virtual time, as stock gVisor, without the extensions and with them",
		Example: "  uto-stack lab run handover-up --html report.html\n  uto-stack lab run reorder --sweep path.up.reorder=0%,1%,5% --seeds 10 --csv reorder.csv",
		Args:    exactlyOneScenario,
		RunE: func(cmd *cobra.Command, args []string) error {
			// This comes first: a scenario from a pipe can be read only once.
			rebuild.Main()
			e, err := f.experiment(args[0])
			if err != nil {
				return usageError{err}
			}
			return f.report(cmd, args[0], func(ctx context.Context, pcap io.Writer) (*lab.Report, error) {
				e.Pcap = pcap
				return runWithProgress(ctx, cmd, e)
			})
		},
	}
	flags := cmd.Flags()
	flags.Uint64Var(&f.seed, "seed", 1, "the number `N` that decides all that is random")
	flags.Var(single(&f.seeds, "N", scenario.ParseSeeds).withDefault("1"), "seeds", "run this many seeds from --seed on, and give medians with confidence intervals")
	f.addTo(flags)
	flags.StringArrayVar(&f.sweeps, "sweep", nil, "run once for each value of a key, given as `KEY=V1,V2`; with a second, once for each pair of values")
	return cmd
}

func (f *labRunFlags) experiment(source string) (e *lab.Experiment, err error) {
	e = &lab.Experiment{Seed: f.seed, Seeds: f.seeds}
	sweeps := []*scenario.Sweep{&e.Sweep, &e.Sweep2}
	if len(f.sweeps) > len(sweeps) {
		return nil, errors.New("a run sweeps at most two keys: give --sweep once or twice")
	}
	for i, text := range f.sweeps {
		*sweeps[i], err = scenario.ParseSweep(text)
		if err != nil {
			return nil, fmt.Errorf("bad --sweep %.60q: %w", text, err)
		}
	}
	file, err := scenario.Open(source)
	if err != nil {
		return nil, err
	}
	e.Scenarios, err = file.Scenarios(e.Sweep, e.Sweep2)
	if err != nil {
		return nil, err
	}
	if err := scenario.CheckSeeds(e.Scenarios, f.seeds); err != nil {
		return nil, fmt.Errorf("bad --seeds %d: %w", f.seeds, err)
	}
	if f.seed > math.MaxUint64-uint64(f.seeds-1) { //nolint:gosec // It is at least 1.
		return nil, fmt.Errorf("%d seeds from %d on would pass the largest seed: lower --seed", f.seeds, f.seed)
	}
	return e, scenario.CheckDraws(e.Scenarios, f.seed, f.seeds)
}

const labProgressInterval = 3 * time.Second

func runWithProgress(ctx context.Context, cmd *cobra.Command, e *lab.Experiment) (result *lab.Report, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		result, err = e.Run(ctx)
	}()
	for tick := time.Tick(labProgressInterval); ; {
		select {
		case <-done:
			return result, err
		case <-tick:
			say(cmd, "%d%% done", int(100*e.Progress()))
		}
	}
}
