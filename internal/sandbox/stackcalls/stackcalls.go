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
	stack  *stack.Stack
	ledger *Ledger
}

// Ledger keeps what the calls must remember between them.
type Ledger struct {
	mu   sync.Mutex
	lost Streams
	// relays are found by the address from which they reach their server.
	relays map[netip.AddrPort]*published
}

// Calls returns the receiver of the calls on a stack.
func (l *Ledger) Calls(s *stack.Stack) any { return &Launcher{s, l} }

// OnUndelivered is told when a connection drops data after the program has closed it.
func (l *Ledger) OnUndelivered(remote netip.AddrPort, bytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if relay := l.relays[unmap(remote)]; relay != nil {
		relay.abort() // a server that times out sends it no reset
	} else if !remote.Addr().IsLoopback() {
		l.lost.add(remote, bytes)
	}
}

func (l *Ledger) addRelay(relay *published) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.relays == nil {
		l.relays = map[netip.AddrPort]*published{}
	}
	l.relays[relay.server.from] = relay
}

func (l *Ledger) removeRelay(relay *published, lost int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if lost > 0 {
		l.lost.add(relay.client.address, lost)
	}
	if l.relays[relay.server.from] == relay { // its port may have been used again
		delete(l.relays, relay.server.from)
	}
}

func (l *Ledger) openRelays() []*published {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Values(l.relays))
}

func (l *Ledger) losses() Streams {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.lost
}

func unmap(address netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}
