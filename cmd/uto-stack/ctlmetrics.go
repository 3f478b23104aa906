package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/control/metrics"
	"github.com/uto-stack/uto-stack/internal/serve"
)

func metricsCommand(target *ctlTarget) *cobra.Command {
	var address string
	cmd := &cobra.Command{
		Use: "metrics", Short: "Print the counters in Prometheus's format, or serve them", Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			client, err := target.open(cmd)
			if err != nil {
				return err
			}
			// Also before serving, so that a wrong target fails now and not at each scrape.
			text, err := client.Metrics(cmd.Context())
			if err != nil {
				return err
			}
			if address != "" {
				return serveMetrics(cmd, address, client.Metrics)
			}
			_, err = cmd.OutOrStdout().Write(text)
			return err
		},
	}
	cmd.Flags().Var(single(&address, "ADDRESS", serve.ParseListen), "listen", "[HOST:]PORT: serve them at /metrics, until interrupted")
	return cmd
}

func serveMetrics(cmd *cobra.Command, address string, source metrics.Source) error {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	l, err := serve.ListenForMetrics(address)
	if err != nil {
		return err
	}
	server := metrics.Serve(l, source)
	say(cmd, "metrics %v", l.Addr())
	<-ctx.Done()
	return server.Close()
}
