package main

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/uto-stack/uto-stack/internal/agent/ssh"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

func wireguardCommand() *cobra.Command {
	return group("wireguard", "Write the files for a WireGuard gateway and its devices", wireguardNewCommand(), wireguardAddCommand())
}

func wireguardNewCommand() *cobra.Command {
	var name, dir, endpoint string
	var tcpPort uint16
	cmd := &cobra.Command{
		Use:     "new --endpoint HOST[:PORT]",
		Short:   "Write gateway.conf and laptop.conf, with fresh keys",
		Example: "  uto-stack wireguard new --endpoint gateway.example:51820",
		Args:    noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if endpoint == "" {
				return usagef("no endpoint: add --endpoint with the gateway's public name or address, such as gateway.example:51820")
			}
			device, err := describeDevice(name, dir, endpoint)
			if err != nil {
				return err
			}
			device.TCPPort = tcpPort
			if err := wgconf.New(device); err != nil {
				return err
			}
			gateway := filepath.Join(dir, wgconf.GatewayFile)
			_, err = fmt.Fprintf(cmd.OutOrStdout(), `Wrote %s and %s. Each holds a private key: copy it only to its own host.

On the gateway:
  uto-stack serve --link %s --egress 0.0.0.0/0 --egress ::/0

%s`, shellWord(gateway), shellWord(device.Path()), shellWord("wireguard:"+gateway), runAdvice(device))
			return err
		},
	}
	cmd.Flags().StringVar(&endpoint, "endpoint", "", "where devices find the gateway, as `HOST[:PORT]`; it listens on that UDP port, or on 51820")
	cmd.Flags().Var(single(&tcpPort, "PORT", wgconf.ParseTCPPort), "tcp-port", "the gateway also listens on this TCP port, such as 443, for networks that block UDP")
	cmd.Flags().StringVar(&name, "name", "laptop", "the first device's `NAME`; its file is NAME.conf")
	cmd.Flags().StringVar(&dir, "dir", ".", "write the files in `DIR`")
	return cmd
}

func wireguardAddCommand() *cobra.Command {
	var gateway, dir, endpoint string
	cmd := &cobra.Command{
		Use:     "add NAME",
		Short:   "Write NAME.conf for a further device, and add the device to gateway.conf",
		Example: "  uto-stack wireguard add phone",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return usagef("no name: give the device one, as in 'uto-stack wireguard add phone'")
			}
			if err := noArguments(cmd, args[1:]); err != nil {
				return err
			}
			device, err := describeDevice(args[0], dir, endpoint)
			if err != nil {
				return err
			}
			gateway = cmp.Or(gateway, filepath.Join(dir, wgconf.GatewayFile))
			if err := wgconf.Add(gateway, device); err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), `Wrote %s, and added the device to %s.

A running 'uto-stack serve' reads its peers again on SIGHUP. On the gateway, with that file in place:
  kill -HUP PID

%s`, shellWord(device.Path()), shellWord(gateway), runAdvice(device))
			return err
		},
	}
	cmd.Flags().StringVar(&gateway, "gateway", "", "the gateway's `FILE` (default gateway.conf in --dir)")
	cmd.Flags().StringVar(&endpoint, "endpoint", "", "where the device finds the gateway, as `HOST[:PORT]` (default as given to 'wireguard new')")
	cmd.Flags().StringVar(&dir, "dir", ".", "write NAME.conf in `DIR`")
	return cmd
}

// describeDevice quotes no value in its errors, because one may be a misplaced key.
func describeDevice(name, dir, endpoint string) (device wgconf.Device, err error) {
	device.Dir = dir
	device.Name, err = wgconf.ParseName(name)
	if err != nil {
		return device, usagef("bad name for a device: %w", err)
	}
	if endpoint != "" {
		device.Endpoint, err = wgconf.ParseEndpoint(endpoint)
		if err != nil {
			return device, usagef("--endpoint %w", err)
		}
	}
	return device, nil
}

func runAdvice(device wgconf.Device) string {
	file := shellWord(device.Path())
	return fmt.Sprintf("On %s:\n  ssh -o ProxyCommand=%s server.example\n  uto-stack run --wireguard %s -- PROGRAM\n",
		device.Name, shellWord("uto-stack connect --wireguard "+strings.ReplaceAll(file, "%", "%%")+" %h %p"), file)
}

var plainWord = regexp.MustCompile(`^[\w./:+-]+$`)

// shellWord quotes text for a POSIX shell, if it needs that.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return ssh.Quote(text)
}
