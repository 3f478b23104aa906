// Package stackcalls has the control calls that only "uto-stack run" makes on a
// sandbox's stack. They run inside the sandbox's process.
package stackcalls

import (
	"maps"
	"net/netip"
	"slices"
	"sync"

	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// Launcher holds the calls. Its name is part of theirs.
type Launcher struct {
	stack *stack.Stack
	state *State
}

// State keeps what the calls must remember between them.
type State struct {
	mu   sync.Mutex
	lost Streams
	// relays are found by the address from which they reach their server.
	relays map[netip.AddrPort]*published
}

// Calls returns the receiver of the calls on a stack.
func (s *State) Calls(netstack *stack.Stack) any { return &Launcher{netstack, s} }

// OnUndelivered is told when a connection drops data after the program has closed it.
func (s *State) OnUndelivered(remote netip.AddrPort, bytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if relay := s.relays[unmap(remote)]; relay != nil {
		relay.abort() // a server that times out sends it no reset
	} else if !remote.Addr().IsLoopback() {
		s.lost.add(remote, bytes)
	}
}

func (s *State) addRelay(relay *published) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.relays == nil {
		s.relays = map[netip.AddrPort]*published{}
	}
	s.relays[relay.server.from] = relay
}

func (s *State) removeRelay(relay *published, lost int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if lost > 0 {
		s.lost.add(relay.client.address, lost)
	}
	if s.relays[relay.server.from] == relay { // its port may have been used again
		delete(s.relays, relay.server.from)
	}
}

func (s *State) openRelays() []*published {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.relays))
}

func (s *State) losses() Streams {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lost
}

func unmap(address netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}
