package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// usageError is a mistake in the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

func explainFlagError(cmd *cobra.Command, err error) error {
	if bad, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		if bad.GetFlag().Value.Type() == "bool" {
			return usagef("bad --%s %q: give true, false or no value", bad.GetFlag().Name, bad.GetValue())
		}
		return usagef("bad --%s %q: %w", bad.GetFlag().Name, bad.GetValue(), bad.Unwrap())
	}
	return usagef("%w: see '%s --help'", err, cmd.CommandPath())
}

func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return usagef("unexpected argument %q: see '%s --help'", args[0], cmd.CommandPath())
	}
	return nil
}

// group is a command that only holds others. Left to itself, cobra would
// answer a mistyped one with the help and success.
func group(name, summary string, members ...*cobra.Command) *cobra.Command {
	var names []string
	for _, member := range members {
		names = append(names, member.Name())
	}
	cmd := &cobra.Command{
		Use:   name,
		Short: summary,
		Args:  cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			switch choices := strings.Join(names, ", "); {
			case len(args) > 0:
				return usagef("unknown command %q: choose one of %s", args[0], choices)
			case cmd.HasParent():
				return usagef("%s needs a command: choose one of %s", name, choices)
			}
			return cmd.Help()
		},
	}
	cmd.AddCommand(members...)
	return cmd
}
