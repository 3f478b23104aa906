package tcp

import (
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// refreshRoute looks the route up again, as gVisor keeps a connection's first for
// life. With no route at all it keeps the old one: that is an outage like any other.
func (x *extension) refreshRoute() {
	e, route := x.ep, x.findRoute()
	if route == nil {
		return
	}
	e.route.Release()
	e.route, e.gso = route, stack.GSO{}
	e.initGSO()
	if x.live {
		x.fitSegmentSize()
	}
}

// findRoute returns a new reference to the route that the connection should use.
func (x *extension) findRoute() *stack.Route {
	e, old := x.ep, x.ep.route
	via := func(nic tcpip.NICID) *stack.Route {
		route, _ := e.stack.FindRoute(nic, old.LocalAddress(), old.RemoteAddress(), old.NetProto(), false)
		return route
	}
	accepted := e.connectingAddress.Len() == 0
	switch {
	case header.IsV6LinkLocalUnicastAddress(old.RemoteAddress()) || header.IsV6LinkLocalUnicastAddress(old.LocalAddress()):
		return via(old.NICID())
	case e.boundBindToDevice != 0:
		return via(e.boundBindToDevice)
	case e.boundNICID != 0:
		// The interface that it was accepted or dialled on is kept while it has a route.
		if route := via(e.boundNICID); route != nil {
			return route
		}
	}
	route := via(0)
	if route == nil || !accepted || route.NICID() == x.heardOn || ownsAddress(e.stack, route.NICID(), old.LocalAddress()) {
		return route
	}
	// This route is refused, because it may lead to another guest of a gateway, where
	// every link may use every address. The peer's own interface is used in its place.
	route.Release()
	if x.heardOn == 0 {
		return nil
	}
	return via(x.heardOn)
}

// ownsAddress reports whether addr was assigned to the interface, and is not spoofed.
func ownsAddress(s *stack.Stack, nic tcpip.NICID, addr tcpip.Address) bool {
	return slices.ContainsFunc(s.AllAddresses()[nic], func(own tcpip.ProtocolAddress) bool {
		return own.AddressWithPrefix.Address == addr
	})
}
