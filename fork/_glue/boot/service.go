package boot

import (
	"gvisor.dev/gvisor/pkg/sentry/socket/netstack"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// StackService has sockets of its own in the sandbox's first stack. uto-runsc sets it.
var StackService interface {
	// Attach is called at the start, and after a restore has replaced the stack.
	// It returns the receiver of the service's control calls.
	Attach(*stack.Stack) (calls any)
	// Suspend closes the sockets for a checkpoint, which cannot hold their goroutines.
	// Resuming also opens those that waited for the stack's links.
	Suspend() (resume func())
}

// StackCalls returns the receiver of further control calls on the sandbox's first stack. uto-runsc sets it.
var StackCalls func(*stack.Stack) any

func (c *controller) attachService() {
	root, ok := c.manager.l.k.RootNetworkNamespace().Stack().(*netstack.Stack)
	if ok && StackService != nil {
		c.srv.Register(StackService.Attach(root.Stack))
	}
	if ok && StackCalls != nil {
		c.srv.Register(StackCalls(root.Stack))
	}
}
