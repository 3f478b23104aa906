package boot

import (
	"gvisor.dev/gvisor/pkg/sentry/socket/netstack"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// A StackService acts on the sandbox's first stack by itself.
type StackService interface {
	// Attach is called at the start, and after a restore has replaced the stack.
	// It returns the receiver of the service's control calls.
	Attach(*stack.Stack) (calls any)
	// Suspend leaves the stack alone for a checkpoint, which cannot hold the goroutines
	// of open sockets. Resuming also opens those that waited for the stack's links.
	Suspend() (resume func())
}

// StackServices is set by uto-runsc.
var StackServices []StackService

// StackCalls returns the receiver of further control calls on the sandbox's first stack. uto-runsc sets it.
var StackCalls func(*stack.Stack) any

func (c *controller) attachServices() {
	root, ok := c.manager.l.k.RootNetworkNamespace().Stack().(*netstack.Stack)
	if !ok {
		return
	}
	for _, service := range StackServices {
		c.srv.Register(service.Attach(root.Stack))
	}
	if StackCalls != nil {
		c.srv.Register(StackCalls(root.Stack))
	}
}

func suspendServices() (resume func()) {
	var resumes []func()
	for _, service := range StackServices {
		resumes = append(resumes, service.Suspend())
	}
	return func() {
		for _, resume := range resumes {
			resume()
		}
	}
}
