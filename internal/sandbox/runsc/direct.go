package runsc

import (
	"context"
	"net/netip"
	"os"
	"path/filepath"

	"gvisor.dev/gvisor/pkg/unet"
	"gvisor.dev/gvisor/pkg/urpc"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
)

// Report tells of a move, or else that the path works again. It tells the connections
// whose remote address is concerned, or all if concerns is nil.
func (c Container) Report(ctx context.Context, moved bool, concerns func(netip.Addr) bool) error {
	if concerns == nil {
		return c.callDirectly(ctx, "Launcher.Report", &stackcalls.Change{Moved: moved, All: true}, nil)
	}
	var infos []bridge.Info
	if err := c.callDirectly(ctx, "UTO.Conns", nil, &infos); err != nil {
		return err
	}
	change, seen := stackcalls.Change{Moved: moved}, map[netip.Addr]bool{}
	for _, info := range infos {
		if remote := info.Remote.Addr().Unmap(); !seen[remote] && concerns(remote) {
			change.Remotes, seen[remote] = append(change.Remotes, remote), true
		}
	}
	return c.callDirectly(ctx, "Launcher.Report", &change, nil)
}

// Connect joins a socket of the host to a TCP port on the sandbox's loopback.
func (c Container) Connect(ctx context.Context, socket *os.File, port uint16) error {
	return c.callDirectly(ctx, "Launcher.Connect", &stackcalls.Client{FilePayload: urpc.FilePayload{Files: []*os.File{socket}}, Port: port}, nil)
}

// callDirectly needs a Root that is short enough to hold the control socket, as a run's is.
func (c Container) callDirectly(ctx context.Context, method string, args, result any) error {
	socket, err := unet.Connect(filepath.Join(c.Root, "runsc-"+c.ID+".sock"), false)
	if err != nil {
		return err
	}
	defer func() { _ = socket.Close() }()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	return urpc.NewClient(socket).Call(method, args, result)
}
