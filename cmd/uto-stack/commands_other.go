//go:build !linux

package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/control"
)

func runCommand() *cobra.Command {
	return needsLinux("run", "a sandbox needs Linux: use 'uto-stack connect' or 'uto-stack ssh', or 'uto-stack serve --socks'")
}

func labExecCommand() *cobra.Command { return needsLinux("exec", needsNamespaces) }
func labLinkCommand() *cobra.Command { return needsLinux("link", needsNamespaces) }

const needsNamespaces = "this command needs Linux, for its network namespaces: run it there, or use 'uto-stack lab run'"

func needsLinux(name, why string) *cobra.Command {
	return &cobra.Command{Use: name, Short: "Needs Linux", DisableFlagParsing: true, RunE: func(*cobra.Command, []string) error { return errors.New(why) }}
}

func locateContainer(_ context.Context, name, _ string) (control.Target, error) {
	return nil, fmt.Errorf("--container needs Linux: run this on the host of %q", name)
}

func becomeGuest() {}
