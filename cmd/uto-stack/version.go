package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild/patched"
)

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the versions, and whether gVisor is patched",
		Args:  noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			state := "patched"
			if !patched.Patched() {
				state = "unpatched: commands that run TCP rebuild against the fork first"
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "uto-stack %s (%s %s/%s)\ngVisor %s (%s)\n",
				rebuild.Version(), runtime.Version(), runtime.GOOS, runtime.GOARCH, patched.GVisorVersion(), state)
			return err
		},
	}
}
