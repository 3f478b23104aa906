package runsc

import (
	"context"
	"net"
	"net/netip"
	"os"
	"slices"

	"gvisor.dev/gvisor/pkg/urpc"

	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
)

// Relay joins a client on the host to a TCP port on the sandbox's loopback, until the relay
// or the sandbox ends. It returns an error unless the client has been given its whole stream.
func (c Container) Relay(ctx context.Context, client *net.TCPConn, port uint16) error {
	socket, err := client.File()
	if err != nil {
		return err
	}
	outcome, theirs, err := os.Pipe()
	if err != nil {
		_ = socket.Close()
		return err
	}
	defer func() { _ = outcome.Close() }()
	err = c.call(ctx, "Launcher.Relay", &stackcalls.Client{
		FilePayload: urpc.FilePayload{Files: []*os.File{socket, theirs}},
		Address:     client.RemoteAddr().(*net.TCPAddr).AddrPort(),
		Port:        port,
	}, nil)
	_, _ = socket.Close(), theirs.Close()
	if err == nil {
		_, err = outcome.Read(make([]byte, 1))
	}
	return err
}

// Outstanding tells what the stack has yet to deliver.
func (c Container) Outstanding(ctx context.Context) (outstanding stackcalls.Outstanding, err error) {
	err = c.call(ctx, "Launcher.Outstanding", nil, &outstanding)
	return outstanding, err
}

// Finish gives up what is outstanding, and returns all the data that the sandbox has lost.
func (c Container) Finish(ctx context.Context) (lost stackcalls.Streams, err error) {
	err = c.call(ctx, "Launcher.Finish", nil, &lost)
	return lost, err
}

// Report tells of a change. It tells the connections whose remote address is concerned,
// or all if concerns is nil.
func (c Container) Report(ctx context.Context, change stackcalls.Change, concerns func(netip.Addr) bool) error {
	change.All = concerns == nil
	if !change.All {
		if err := c.call(ctx, "Launcher.Remotes", nil, &change.Remotes); err != nil {
			return err
		}
		change.Remotes = slices.DeleteFunc(change.Remotes, func(remote netip.Addr) bool { return !concerns(remote) })
	}
	return c.call(ctx, "Launcher.Report", &change, nil)
}
