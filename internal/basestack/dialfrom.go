package basestack

import (
	"context"
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// PublicStack is a *Stack of this module's package stack, which cannot be imported here.
type PublicStack interface{ GVisor() *stack.Stack }

// DialFrom is the stack's DialContext for the network "tcp" or "udp", from a socket that is bound to
// source. A stack that accepts packets for every address needs it, as gVisor may choose any of
// those. The zero source leaves the choice to gVisor.
//
// Package stack sets it when it is initialized, so that it need not export the function.
var DialFrom func(ctx context.Context, s PublicStack, network string, source tcpip.FullAddress, remote netip.AddrPort) (net.Conn, error)
