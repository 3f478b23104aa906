package main

import (
	"context"
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/control"
)

func ctlCommand() *cobra.Command {
	var client control.Client
	action := func(name, summary string, run func(*cobra.Command) error) *cobra.Command {
		return &cobra.Command{Use: name, Short: summary, Args: noArguments, RunE: func(cmd *cobra.Command, _ []string) error {
			if client.Path == "" {
				return usagef("no control socket is named: add --control PATH, as given to serve")
			}
			return run(cmd)
		}}
	}
	event := func(name, summary string, send func(control.Client, context.Context) error) *cobra.Command {
		return action(name, summary, func(cmd *cobra.Command) error { return send(client, cmd.Context()) })
	}

	var asJSON bool
	conns := action("conns", "List the connections and their state", func(cmd *cobra.Command) error {
		conns, err := client.Conns(cmd.Context())
		if err != nil {
			return err
		}
		if !asJSON {
			return control.WriteTable(cmd.OutOrStdout(), conns)
		}
		encoder := json.NewEncoder(cmd.OutOrStdout())
		encoder.SetIndent("", "  ")
		return encoder.Encode(conns)
	})
	conns.Flags().BoolVar(&asJSON, "json", false, "print a JSON array in place of the table")

	ctl := group("ctl", "Inspect a running stack, or tell it about its link", conns,
		event("moved", "Report that the path has changed, and wait until that is applied", control.Client.Moved),
		event("link-up", "Report that the same path works again", control.Client.LinkUp))
	ctl.PersistentFlags().StringVar(&client.Path, "control", "", "`PATH` of the control socket, as given to serve")
	return ctl
}
