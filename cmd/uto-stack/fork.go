package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/fork"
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
	return group("fork", "Show the patched gVisor",
		printer("diff", "Print the whole change to gVisor", fork.Diff),
		printer("path", "Print the patched module's directory, for a replace directive", fork.Path))
}
