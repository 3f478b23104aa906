package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/serve"
)

func eventsCommand(target *ctlTarget) *cobra.Command {
	return &cobra.Command{
		Use: "events", Short: "Print what the extensions do, as lines of JSON, until the stack stops", Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			client, err := target.open(cmd)
			if err != nil {
				return err
			}
			signal.Ignore(syscall.SIGPIPE)
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			context.AfterFunc(ctx, stop) // a second signal kills
			if out, ok := cmd.OutOrStdout().(*os.File); ok {
				// Else "| head -1" would last until the next event.
				go func() { <-serve.HangUp(int(out.Fd())); stop() }()
			}
			err = client.CopyEvents(ctx, cmd.OutOrStdout())
			if errors.Is(err, syscall.EPIPE) {
				return nil
			}
			return err
		},
	}
}
