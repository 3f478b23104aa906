package stackcalls

import (
	"net/netip"
	"slices"

	"github.com/uto-stack/uto-stack/fork/conns"
)

// Change says what has happened to the path to some addresses.
type Change struct {
	// Moved is false if the same path works again.
	Moved bool
	// Probe asks only for keep-alive probes, to find the connections that those addresses have forgotten.
	Probe   bool
	Remotes []netip.Addr
	// All stands for every address.
	All bool
}

// Remotes lists the addresses that a change can concern.
func (l *Launcher) Remotes(_ *struct{}, remotes *[]netip.Addr) error {
	*remotes = conns.Remotes(l.stack)
	return nil
}

// Report tells the connections that the change concerns.
func (l *Launcher) Report(change *Change, _ *struct{}) error {
	report := conns.LinkUpTo
	if change.Probe {
		report = conns.ProbeTo
	} else if change.Moved {
		report = conns.MovedTo
	}
	report(l.stack, func(remote netip.Addr) bool { return change.All || slices.Contains(change.Remotes, remote) })
	return nil
}
