package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/fork"
	"github.com/uto-stack/uto-stack/internal/toolchain/adopt"
	"github.com/uto-stack/uto-stack/internal/toolchain/export"
)

func forkCommand() *cobra.Command {
	printer := func(name, summary string, text func(ctx context.Context, dir string) (string, error)) *cobra.Command {
		return &cobra.Command{Use: name, Short: summary, Args: noArguments, RunE: func(cmd *cobra.Command, _ []string) error {
			out, err := text(cmd.Context(), ".")
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), strings.TrimSuffix(out, "\n"))
			return err
		}}
	}
	return group("fork", "Put the patched gVisor into a Go module, or show it",
		applyCommand(), exportCommand(),
		moduleCommand("check", "Fail if the module needs 'fork apply' again", adopt.Check),
		moduleCommand("remove", "Undo 'fork apply'", adopt.Remove),
		printer("diff", "Print the whole change to gVisor", fork.Diff),
		printer("path", "Print the patched module's directory, for a replace directive", fork.Path))
}

func applyCommand() *cobra.Command {
	var place adopt.Place
	cmd := moduleCommand("apply", "Make a Go module build against the patched gVisor", func(ctx context.Context, dir string) (string, error) {
		return adopt.Apply(ctx, dir, place)
	})
	cmd.Flags().StringVar(&place.Into, "into", "", "write the fork under `DIR`, from the module's root, so that it can be committed")
	cmd.Flags().BoolVar(&place.Cache, "cache", false, "keep the fork in this machine's cache, and delete a copy that --into wrote")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if cmd.Flags().Changed("into") && (place.Into == "" || place.Cache) {
			return usagef("--into needs a directory, such as third_party, and does not go with --cache")
		}
		return nil
	}
	return cmd
}

func exportCommand() *cobra.Command {
	var request export.Request
	cmd := &cobra.Command{
		Use: "export DIR --module PATH", Short: "Write the patched netstack as a module of your own, to commit and tag",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 || args[0] == "" || request.Module == "" {
				return usagef("give a directory and the module's path, as in 'fork export netstack --module example.com/netstack'")
			}
			request.Dir, request.Selected = args[0], func() (string, error) { return adopt.Selected(cmd.Context(), ".") }
			outcome, err := export.Write(cmd.Context(), request)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), outcome)
			return err
		},
	}
	cmd.Flags().Var(single(&request.Module, "PATH", func(path string) (string, error) { return path, export.CheckModule(path) }), "module", "the path under which it will be imported")
	cmd.Flags().StringVar(&request.GVisor, "gvisor", "", "this `VERSION` of gVisor (default: the one in DIR, or else the current module's)")
	return cmd
}

// moduleCommand acts on the module around a directory, and prints the outcome.
func moduleCommand(name, summary string, act func(ctx context.Context, dir string) (string, error)) *cobra.Command {
	return &cobra.Command{Use: name + " [MODULE]", Short: summary, RunE: func(cmd *cobra.Command, args []string) error {
		dir := "."
		if len(args) > 0 {
			dir, args = args[0], args[1:]
		}
		if err := noArguments(cmd, args); err != nil {
			return err
		}
		outcome, err := act(cmd.Context(), dir)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), outcome)
		return err
	}}
}
