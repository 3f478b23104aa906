package boot

import (
	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/fork/conns"
	"gvisor.dev/gvisor/pkg/sentry/socket/netstack"
)

// UTO holds the calls of `uto-runsc uto`. They come over the control socket that
// runsc already has, so the sandbox needs no further system call.
type UTO struct{}

// registerUTO is called at the start, and after a restore has replaced the stack.
func (c *controller) registerUTO() {
	if root, ok := c.manager.l.k.RootNetworkNamespace().Stack().(*netstack.Stack); ok {
		extendedStacks.add(root.Stack)
		c.srv.Register(&UTO{})
	}
}

// Conns lists the connections of every network namespace.
func (*UTO) Conns(_ *struct{}, infos *[]bridge.Info) error {
	*infos = conns.List(extendedStacks.list()...)
	return nil
}

// Moved reports a move to every connection.
func (*UTO) Moved(_, _ *struct{}) error {
	conns.Moved(extendedStacks.list()...)
	return nil
}

// LinkUp reports to every connection that its path works again.
func (*UTO) LinkUp(_, _ *struct{}) error {
	conns.LinkUp(extendedStacks.list()...)
	return nil
}
