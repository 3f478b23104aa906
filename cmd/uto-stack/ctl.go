package main

import (
	"context"
	"encoding/json"
	"io"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/serve"
)

// controller is a running stack, however it is reached.
type controller interface {
	Conns(context.Context) ([]control.Conn, error)
	Moved(context.Context) error
	LinkUp(context.Context) error
	Metrics(context.Context) ([]byte, error)
	CopyEvents(context.Context, io.Writer) error
}

// ctlTarget is the flags that say which stack is meant.
type ctlTarget struct{ socket, container, root string }

func (t ctlTarget) check() error {
	switch {
	case t.socket != "" && t.container != "":
		return usagef("--control and --container each name a stack: drop one")
	case t.root != "" && t.container == "":
		return usagef("--root says where to look for a container: add --container, or drop --root")
	case t.socket == "" && t.container == "":
		return usagef("no control socket is named: add --control PATH, as given to serve or run, or --container NAME")
	}
	return nil
}

func (t ctlTarget) open(cmd *cobra.Command) (controller, error) {
	if err := t.check(); err != nil {
		return nil, err
	}
	if t.socket != "" {
		return control.Client{Path: t.socket}, nil
	}
	container, err := locateContainer(cmd.Context(), t.container, t.root)
	return control.Direct{Target: container}, err
}

func printJSON(cmd *cobra.Command, value any) error {
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

func ctlCommand() *cobra.Command {
	var target ctlTarget
	action := func(name, summary string, run func(*cobra.Command, controller) error) *cobra.Command {
		return &cobra.Command{Use: name, Short: summary, Args: noArguments, RunE: func(cmd *cobra.Command, _ []string) error {
			client, err := target.open(cmd)
			if err != nil {
				return err
			}
			return run(cmd, client)
		}}
	}
	event := func(name, summary string, send func(controller, context.Context) error) *cobra.Command {
		return action(name, summary, func(cmd *cobra.Command, client controller) error { return send(client, cmd.Context()) })
	}

	var asJSON bool
	conns := action("conns", "List the connections and their state", func(cmd *cobra.Command, client controller) error {
		conns, err := client.Conns(cmd.Context())
		if err != nil {
			return err
		}
		if !asJSON {
			return control.WriteTable(cmd.OutOrStdout(), conns)
		}
		return printJSON(cmd, conns)
	})
	conns.Flags().BoolVar(&asJSON, "json", false, "print a JSON array in place of the table")

	ctl := group("ctl", "Inspect a running stack, tell it about its link, or change its relays", conns,
		event("moved", "Report that the path has changed, and wait until that is applied", controller.Moved),
		event("link-up", "Report that the same path works again", controller.LinkUp),
		eventsCommand(&target),
		metricsCommand(&target),
		rulesCommand(&target, control.Forward, "Change what listens on the host and dials through the stack", "[HOST:]PORT=IP:PORT", serve.ParseForward),
		rulesCommand(&target, control.Expose, "Change what listens in the stack and dials on the host", "[IP:]PORT=[HOST:]PORT", serve.ParseExpose))
	ctl.PersistentFlags().StringVar(&target.socket, "control", "", "`PATH` of the control socket, as given to serve or run")
	ctl.PersistentFlags().StringVar(&target.container, "container", "", "`NAME`, ID or start of the ID of a container in uto-runsc")
	ctl.PersistentFlags().StringVar(&target.root, "root", "", "the runtime's state `DIR` (default Docker's, containerd's and runsc's)")
	return ctl
}
