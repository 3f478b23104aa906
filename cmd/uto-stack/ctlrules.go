package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/serve"
)

// rulesCommand is "ctl forward" or "ctl expose", whose rules parse reads.
func rulesCommand[T any](target *ctlTarget, kind control.Kind, summary, form string, parse func(string) (T, error)) *cobra.Command {
	client := func() control.Client { return control.Client{Path: target.socket} }
	hasRelays := func(*cobra.Command, []string) error {
		if err := target.check(); err != nil || target.container == "" {
			return err
		}
		return usageError{control.ErrNoRelays}
	}

	add := &cobra.Command{
		Use: "add " + form, Short: "Start listening, and print the address", PreRunE: hasRelays,
		Args: oneRule(parse),
		RunE: func(cmd *cobra.Command, args []string) error {
			added, err := client().Add(cmd.Context(), kind, args[0])
			if err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), added.Listen)
			}
			return err
		},
	}
	remove := &cobra.Command{
		Use: "remove LISTEN-ADDRESS|RULE", Short: "Stop listening, and keep the open connections", PreRunE: hasRelays,
		Args: oneRule(func(text string) (control.Rule, error) { return serve.ParseSelector(kind, text) }),
		RunE: func(cmd *cobra.Command, args []string) error { return client().Remove(cmd.Context(), kind, args[0]) },
	}
	var asJSON bool
	list := &cobra.Command{
		Use: "list", Short: "List the rules", PreRunE: hasRelays, Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			rules, err := client().Rules(cmd.Context(), kind)
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(cmd, rules)
			}
			return control.WriteRules(cmd.OutOrStdout(), rules)
		},
	}
	list.Flags().BoolVar(&asJSON, "json", false, "print a JSON array in place of the table")
	return group(string(kind), summary, add, remove, list)
}

func oneRule[T any](parse func(string) (T, error)) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return usagef("%s takes one rule: write '%s %s'", cmd.Name(), cmd.Parent().CommandPath(), cmd.Use)
		}
		if _, err := parse(args[0]); err != nil {
			return usagef("bad rule %q: %w", args[0], err)
		}
		return nil
	}
}
