package stackcalls

import (
	"net/netip"
	"slices"

	"github.com/uto-stack/uto-stack/fork/conns"
)

// Change is news of the path to some addresses.
type Change struct {
	// Moved is false if the same path works again.
	Moved   bool
	Remotes []netip.Addr
	// All stands for every address.
	All bool
}

// Report tells the connections that the change concerns.
func (l *Launcher) Report(change *Change, _ *struct{}) error {
	report := conns.LinkUpTo
	if change.Moved {
		report = conns.MovedTo
	}
	report(l.stack, func(remote netip.Addr) bool { return change.All || slices.Contains(change.Remotes, remote.Unmap()) })
	return nil
}
