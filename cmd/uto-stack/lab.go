package main

import "github.com/spf13/cobra"

func labCommand() *cobra.Command {
	return group("lab", "Run experiments on an emulated path", labListCommand(), labShowCommand(), labRunCommand(), labExecCommand(), labLinkCommand())
}
