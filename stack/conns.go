package stack

import (
	"cmp"
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Conns returns a snapshot of every TCP connection, however it was made,
// sorted by local and then by remote address. Listeners are left out.
func (s *Stack) Conns() []ConnInfo {
	conns := s.snapshot()
	infos := make([]ConnInfo, len(conns))
	for i, conn := range conns {
		infos[i] = conn.info
	}
	return infos
}

// Moved reports that this host's path to the network has changed, while its
// addresses have not. Every connection starts its congestion control afresh,
// sends at once, and tells its peer if they agreed on LMDR. All that has been
// done when Moved returns.
func (s *Stack) Moved() {
	s.forgetNeighbors()
	for _, conn := range s.snapshot() {
		conn.endpoint.Moved()
	}
}

// LinkUp reports that the same path works again. Connections that wait on a
// backed-off timer resend before it returns, and nothing is reset.
func (s *Stack) LinkUp() {
	s.forgetNeighbors()
	for _, conn := range s.snapshot() {
		conn.endpoint.LinkUp()
	}
}

type connSnapshot struct {
	endpoint bridge.Endpoint
	info     ConnInfo
}

// snapshot lists the connections in a fixed order, so that a simulation of a
// move repeats exactly.
func (s *Stack) snapshot() []connSnapshot {
	var conns []connSnapshot
	// gVisor lists an endpoint once for each network protocol that it serves.
	seen := make(map[bridge.Endpoint]bool)
	for _, registered := range s.gvisor.RegisteredEndpoints() {
		endpoint, ok := registered.(bridge.Endpoint)
		if !ok || seen[endpoint] {
			continue
		}
		seen[endpoint] = true
		if info := endpoint.ExtensionInfo(); info.State != tcp.StateListen.String() {
			conns = append(conns, connSnapshot{endpoint, info})
		}
	}
	slices.SortFunc(conns, func(a, b connSnapshot) int {
		return cmp.Or(a.info.Local.Compare(b.info.Local), a.info.Remote.Compare(b.info.Remote))
	})
	return conns
}

// forgetNeighbors drops what ARP and NDP have learnt: the gateway's address
// may now belong to another router. A lookup under way stays, because ending
// it would fail the dials that wait for it.
func (s *Stack) forgetNeighbors() {
	for id := range s.gvisor.NICInfo() {
		for _, protocol := range []tcpip.NetworkProtocolNumber{header.IPv4ProtocolNumber, header.IPv6ProtocolNumber} {
			neighbors, err := s.gvisor.Neighbors(id, protocol)
			if err != nil {
				continue // The link resolves no addresses.
			}
			for _, neighbor := range neighbors {
				if neighbor.State != gvisorstack.Static && neighbor.State != gvisorstack.Incomplete {
					_ = s.gvisor.RemoveNeighbor(id, protocol, neighbor.Addr) // It fails only if gone already.
				}
			}
		}
	}
}
