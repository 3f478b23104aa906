package stack

import (
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// defaultRouteObserver is the patched TCP.
type defaultRouteObserver interface {
	ObserveDefaultRoutes(v4, v6 *tcpip.Route)
}

// onRoutesChangedLocked is called after a route was added or removed.
//
// +checklocks:s.routeMu
func (s *Stack) onRoutesChangedLocked() {
	observer, ok := s.TransportProtocolInstance(header.TCPProtocolNumber).(defaultRouteObserver)
	if !ok {
		return
	}
	// The default routes end the table, and the first of a family wins.
	var v4, v6 *tcpip.Route
	for r := s.routeTable.Back(); r != nil && r.Destination.Prefix() == 0; r = r.Prev() {
		switch r.Destination.ID().Len() {
		case header.IPv4AddressSize:
			v4 = r
		case header.IPv6AddressSize:
			v6 = r
		}
	}
	observer.ObserveDefaultRoutes(v4, v6)
}
