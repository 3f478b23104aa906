package netstack

import (
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"
)

// falseEvents returns what gVisor would wrongly report of a connection that has ended, which it calls ready
// for anything. It has no urgent data. And at POLLERR after a clean end, nc discards the unread data.
func (s *sock) falseEvents() waiter.EventMask {
	e, ok := s.Endpoint.(*tcp.Endpoint)
	switch {
	case !ok:
		return 0
	case e.EndpointState() == tcp.StateClose || e.EndpointState() == tcp.StateTimeWait:
		return waiter.EventPri | waiter.EventErr
	}
	return waiter.EventPri
}
