package netstack

import (
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"
)

// falseEvents returns what gVisor would wrongly report of a connection that has ended cleanly.
// It calls that ready for anything, and at POLLERR a program such as nc discards the unread data.
func (s *sock) falseEvents() waiter.EventMask {
	if e, ok := s.Endpoint.(*tcp.Endpoint); ok && (e.EndpointState() == tcp.StateClose || e.EndpointState() == tcp.StateTimeWait) {
		return waiter.EventErr | waiter.EventPri
	}
	return 0
}
