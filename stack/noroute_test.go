package stack_test

import (
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/stack"
)

// noRouteError is the error for an address to which s has no route. Older versions
// of gVisor, such as wireguard-go's, say that the host is unreachable and not the network.
func noRouteError(s *stack.Stack) error {
	_, err := s.GVisor().FindRoute(0, tcpip.Address{}, tcpip.AddrFrom4([4]byte{192, 0, 2, 1}), header.IPv4ProtocolNumber, false)
	if _, ok := err.(*tcpip.ErrHostUnreachable); ok {
		return syscall.EHOSTUNREACH
	}
	return syscall.ENETUNREACH
}
