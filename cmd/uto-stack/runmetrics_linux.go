package main

import (
	"net"
	"strings"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/sandbox"
	"github.com/uto-stack/uto-stack/internal/serve"
)

// addRunMetricsFlag adds --metrics to run. The result opens that port, or returns
// nil without the flag.
func addRunMetricsFlag(cmd *cobra.Command) (listen func() (net.Listener, error)) {
	var address string
	cmd.Flags().Var(single(&address, "ADDRESS", serve.ParseListen), "metrics", "[HOST:]PORT: serve Prometheus counters on the host, at /metrics")
	return func() (l net.Listener, err error) {
		if address == "" {
			return l, nil
		}
		l, err = serve.ListenForMetrics(address)
		if err != nil {
			say(cmd, "%v", err)
			return nil, exitError(sandbox.ExitFailure)
		}
		if strings.HasSuffix(address, ":0") { // otherwise standard error is the program's alone
			say(cmd, "metrics %v", l.Addr())
		}
		return l, nil
	}
}
