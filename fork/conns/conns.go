// Package conns acts on all the TCP connections of patched stacks.
//
// It is exported for the patched gVisor. Programs use package stack.
package conns

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// listening is spelt out because the patched package tcp imports this one.
const listening = "LISTEN"

// List returns a snapshot of each stack's connections, sorted by local and then
// by remote address. Listeners are left out. It is never nil.
func List(stacks ...*stack.Stack) []bridge.Info {
	infos := []bridge.Info{}
	for _, s := range stacks {
		for _, conn := range snapshot(s, nil) {
			infos = append(infos, conn.info)
		}
	}
	return infos
}

// Moved reports to every connection that its path has changed. That covers a
// change of the default router which a stack was about to report itself.
func Moved(stacks ...*stack.Stack) {
	for _, s := range stacks {
		acceptRouters(s)
		report(s, nil, bridge.Endpoint.Moved)
	}
}

// MovedIf reports a move to the connections that it concerns.
func MovedIf(s *stack.Stack, concerns func(bridge.Endpoint) bool) {
	report(s, nil, func(endpoint bridge.Endpoint) {
		if concerns(endpoint) {
			endpoint.Moved()
		}
	})
}

// LinkUp reports to every connection that its path works again. If the default
// router has just changed, it reports that move now: the old path's window
// must not be sent down the new one first.
func LinkUp(stacks ...*stack.Stack) {
	for _, s := range stacks {
		if acceptRouters(s) {
			report(s, nil, bridge.Endpoint.Moved)
		} else {
			report(s, nil, bridge.Endpoint.LinkUp)
		}
	}
}

// MovedTo reports a tunnel's move to the connections whose remote address it concerns,
// or to all if concerns is nil. The peer's tunnel sees the same move, so a connection
// that hears of it by LMDR too starts afresh only once.
func MovedTo(s *stack.Stack, concerns func(remote netip.Addr) bool) {
	report(s, concerns, func(endpoint bridge.Endpoint) { endpoint.(interface{ TunnelMoved() }).TunnelMoved() })
}

// LinkUpTo is [MovedTo] for a path that works again.
func LinkUpTo(s *stack.Stack, concerns func(remote netip.Addr) bool) {
	report(s, concerns, bridge.Endpoint.LinkUp)
}

// acceptRouters cancels the stack's pending report of a new router, and returns
// whether there was a change to report.
func acceptRouters(s *stack.Stack) (changed bool) {
	protocol, ok := s.TransportProtocolInstance(header.TCPProtocolNumber).(interface{ AcceptRouters() bool })
	return ok && protocol.AcceptRouters()
}

func report(s *stack.Stack, concerns func(netip.Addr) bool, event func(bridge.Endpoint)) {
	forgetNeighbors(s)
	conns := snapshot(s, concerns)
	// Connections resume in the order in which they are told. The most recently active
	// goes first, because its peer is the likeliest to be waiting with data.
	for _, conn := range conns {
		if endpoint, ok := conn.endpoint.(interface{ HeardAt() time.Duration }); ok {
			conn.heardAt = endpoint.HeardAt()
		}
	}
	slices.SortStableFunc(conns, func(a, b *connSnapshot) int { return cmp.Compare(b.heardAt, a.heardAt) })
	for _, conn := range conns {
		event(conn.endpoint)
	}
}

type connSnapshot struct {
	endpoint bridge.Endpoint
	info     bridge.Info
	heardAt  time.Duration
}

// snapshot lists the connections in a fixed order, so that a simulation of a
// move repeats exactly. A nil concerns takes every remote address.
func snapshot(s *stack.Stack, concerns func(netip.Addr) bool) []*connSnapshot {
	registered := s.RegisteredEndpoints()
	conns := make([]*connSnapshot, 0, len(registered))
	for _, r := range registered {
		if endpoint, ok := r.(bridge.Endpoint); ok {
			if info := endpoint.ExtensionInfo(); info.State != listening && (concerns == nil || concerns(info.Remote.Addr().Unmap())) {
				conns = append(conns, &connSnapshot{endpoint: endpoint, info: info})
			}
		}
	}
	slices.SortFunc(conns, func(a, b *connSnapshot) int {
		if order := a.info.Local.Compare(b.info.Local); order != 0 {
			return order
		}
		return a.info.Remote.Compare(b.info.Remote)
	})
	// gVisor lists an endpoint once for each network protocol that it serves.
	return slices.CompactFunc(conns, func(a, b *connSnapshot) bool { return a.endpoint == b.endpoint })
}

// forgetNeighbors drops what ARP and NDP have learnt: the gateway's address
// may now belong to another router. A lookup under way stays, because ending
// it would fail the dials that wait for it.
func forgetNeighbors(s *stack.Stack) {
	for id := range s.NICInfo() {
		for _, protocol := range []tcpip.NetworkProtocolNumber{header.IPv4ProtocolNumber, header.IPv6ProtocolNumber} {
			neighbors, err := s.Neighbors(id, protocol)
			if err != nil {
				continue // The link resolves no addresses.
			}
			for _, neighbor := range neighbors {
				if neighbor.State != stack.Static && neighbor.State != stack.Incomplete {
					_ = s.RemoveNeighbor(id, protocol, neighbor.Addr) // It fails only if gone already.
				}
			}
		}
	}
}
