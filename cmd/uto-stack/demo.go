package main

import (
	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/lab/demo"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
)

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Show what our TCP and each extension gain over stock gVisor",
		Args:  noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			rebuild.Main()
			return demo.Run(cmd.OutOrStdout())
		},
	}
}
