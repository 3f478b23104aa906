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

const (
	// listening is spelt out because the patched package tcp imports this one.
	listening = "LISTEN"
	// The first probeBurst connections are probed at once, and the rest probeInterval
	// apart. That is ours, and under 1 Mbit/s through a tunnel.
	probeBurst    = 64
	probeInterval = time.Millisecond
)

// connection is what the patched endpoint has for this package.
type connection interface {
	bridge.Endpoint
	RemoteAddr() netip.Addr
	HeardAt() time.Duration
	TunnelMoved()
	CheckHalfOpen(delay time.Duration)
}

// List returns a snapshot of each stack's connections, sorted by local and then
// by remote address. Listeners are left out. It is never nil.
func List(stacks ...*stack.Stack) []bridge.Info {
	infos := []bridge.Info{}
	for _, s := range stacks {
		for _, conn := range snapshot(endpoints(s)) {
			infos = append(infos, conn.info)
		}
	}
	return infos
}

// Moved reports to every connection that its path has changed. That covers
// a change of the default router which a stack was about to report itself.
func Moved(stacks ...*stack.Stack) {
	for _, s := range stacks {
		acceptRouters(s)
		report(s, endpoints(s), connection.Moved)
	}
}

// MovedIf reports a move to the connections that it concerns, of those that leave the stack.
func MovedIf(s *stack.Stack, concerns func(bridge.Endpoint) bool) {
	report(s, leaving(s, nil), func(endpoint connection) {
		if concerns(endpoint) {
			endpoint.Moved()
		}
	})
}

// LinkUp reports to every connection that their path works again. If the default
// router has just changed, it reports that move now: the old path's window
// must not be sent down the new one first.
func LinkUp(stacks ...*stack.Stack) {
	for _, s := range stacks {
		if acceptRouters(s) {
			report(s, endpoints(s), connection.Moved)
		} else {
			report(s, endpoints(s), connection.LinkUp)
		}
	}
}

// MovedTo reports a tunnel's move to the connections whose remote address it concerns,
// or to all if concerns is nil. The peer's tunnel sees the same move, so a connection
// that hears of it by LMDR too starts afresh only once.
func MovedTo(s *stack.Stack, concerns func(remote netip.Addr) bool) {
	report(s, leaving(s, concerns), connection.TunnelMoved)
}

// LinkUpTo is [MovedTo] for a path that works again.
func LinkUpTo(s *stack.Stack, concerns func(remote netip.Addr) bool) {
	report(s, leaving(s, concerns), connection.LinkUp)
}

// ProbeTo is [MovedTo] for peers that may have forgotten their connections. Each that is
// idle sends a keep-alive probe, and ends only if the answer is a reset.
func ProbeTo(s *stack.Stack, concerns func(remote netip.Addr) bool) {
	for i, conn := range latestFirst(leaving(s, concerns)) {
		conn.endpoint.CheckHalfOpen(time.Duration(max(i-probeBurst, 0)) * probeInterval)
	}
}

// Remotes returns each address that [MovedTo] would ask about, once. It locks no connection.
func Remotes(s *stack.Stack) (remotes []netip.Addr) {
	for _, conn := range leaving(s, nil) {
		remotes = append(remotes, conn.RemoteAddr())
	}
	slices.SortFunc(remotes, netip.Addr.Compare)
	return slices.Compact(remotes)
}

// acceptRouters cancels the stack's pending report of a new router, and returns
// whether there was a change to report.
func acceptRouters(s *stack.Stack) (changed bool) {
	protocol, ok := s.TransportProtocolInstance(header.TCPProtocolNumber).(interface{ AcceptRouters() bool })
	return ok && protocol.AcceptRouters()
}

func report(s *stack.Stack, concerned []connection, event func(connection)) {
	forgetNeighbors(s)
	for _, conn := range latestFirst(concerned) {
		event(conn.endpoint)
	}
}

func endpoints(s *stack.Stack) (all []connection) {
	for _, registered := range s.RegisteredEndpoints() {
		if endpoint, ok := registered.(connection); ok {
			all = append(all, endpoint)
		}
	}
	return all
}

// leaving returns the connections whose packets leave the stack, as no change of the network
// touches the others. It locks none. A nil concerns takes every remote address.
func leaving(s *stack.Stack, concerns func(netip.Addr) bool) []connection {
	own := map[netip.Addr]bool{}
	for _, addrs := range s.AllAddresses() {
		for _, a := range addrs {
			addr, _ := netip.AddrFromSlice(a.AddressWithPrefix.Address.AsSlice())
			own[addr] = true
		}
	}
	return slices.DeleteFunc(endpoints(s), func(conn connection) bool {
		remote := conn.RemoteAddr()
		return !remote.IsValid() || remote.IsLoopback() || own[remote] || concerns != nil && !concerns(remote)
	})
}

// latestFirst is the order in which connections are told, and so resume. The most recently
// active goes first, because its peer is the likeliest to be waiting with data.
func latestFirst(endpoints []connection) []*connSnapshot {
	conns := snapshot(endpoints)
	for _, conn := range conns {
		conn.heardAt = conn.endpoint.HeardAt()
	}
	slices.SortStableFunc(conns, func(a, b *connSnapshot) int { return cmp.Compare(b.heardAt, a.heardAt) })
	return conns
}

type connSnapshot struct {
	endpoint connection
	info     bridge.Info
	heardAt  time.Duration
}

// snapshot lists the connections in a fixed order, so that a simulation of a move repeats exactly.
func snapshot(endpoints []connection) []*connSnapshot {
	conns := make([]*connSnapshot, 0, len(endpoints))
	for _, endpoint := range endpoints {
		if info := endpoint.ExtensionInfo(); info.State != listening {
			conns = append(conns, &connSnapshot{endpoint: endpoint, info: info})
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
