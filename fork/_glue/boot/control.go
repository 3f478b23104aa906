package boot

import (
	"errors"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/fork/conns"
	"gvisor.dev/gvisor/pkg/sentry/socket/netstack"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/unet"
	"gvisor.dev/gvisor/pkg/urpc"
)

// UTO holds the calls of `uto-runsc uto`. They come over the control socket that
// runsc already has, so the sandbox needs no further system call.
type UTO struct {
	// statistics is what the stacks count in. All share gVisor's, but for a restored one.
	statistics []tcpip.TCPStats
}

// registerUTO is called at the start, and after a restore has replaced the stack.
func (c *controller) registerUTO() {
	if root, ok := c.manager.l.k.RootNetworkNamespace().Stack().(*netstack.Stack); ok {
		extendedStacks.add(root.Stack)
		statistics := []tcpip.TCPStats{netstack.Metrics.TCP}
		if own := root.Stack.Stats().TCP; own != statistics[0] {
			statistics = append(statistics, own)
		}
		c.srv.Register(&UTO{statistics})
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

// Counters returns the totals of all network namespaces, those that have ended too.
func (u *UTO) Counters(_ *struct{}, counters *bridge.Counters) error {
	*counters = tally.Counters(u.statistics...)
	counters.Connections = tcp.CountConnections(extendedStacks.list()...)
	return nil
}

// Events starts a stream of events on the caller's Unix socket, and returns. A call
// that lasted would hold up the end of the sandbox.
func (*UTO) Events(args *urpc.FilePayload, _ *struct{}) error {
	if len(args.Files) != 1 {
		return errors.New("pass one socket for the events")
	}
	file, err := args.ReleaseFD(0)
	if err != nil {
		return err
	}
	socket, err := unet.NewSocket(file.FD())
	if err != nil {
		return errors.Join(err, file.Close())
	}
	file.Release()
	streamEvents(socket)
	return nil
}
