package runsc

import (
	"context"
	"net/netip"
	"slices"

	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
)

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
