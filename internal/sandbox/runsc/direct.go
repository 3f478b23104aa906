package runsc

import (
	"context"
	"net/netip"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
)

// Report tells of a move, or else that the path works again. It tells the connections
// whose remote address is concerned, or all if concerns is nil.
func (c Container) Report(ctx context.Context, moved bool, concerns func(netip.Addr) bool) error {
	if concerns == nil {
		return c.call(ctx, "Launcher.Report", &stackcalls.Change{Moved: moved, All: true}, nil)
	}
	var infos []bridge.Info
	if err := c.call(ctx, "UTO.Conns", nil, &infos); err != nil {
		return err
	}
	change, seen := stackcalls.Change{Moved: moved}, map[netip.Addr]bool{}
	for _, info := range infos {
		if remote := info.Remote.Addr().Unmap(); !seen[remote] && concerns(remote) {
			change.Remotes, seen[remote] = append(change.Remotes, remote), true
		}
	}
	return c.call(ctx, "Launcher.Report", &change, nil)
}
