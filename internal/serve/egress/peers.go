package egress

import (
	"cmp"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/uto-stack/uto-stack/internal/serve/relay"
)

// A measurement of a peer's buffers looks at all of its connections, which is too slow for each
// write. It holds for measureInterval, or until a part of the peer's share has been written.
// Time alone will not do, as a fast host can write a whole share in one interval.
const (
	measureInterval   = 20 * time.Millisecond
	measuresEachShare = 8
)

// Caps is the most that one peer may hold.
type Caps struct {
	// Connections counts those that are opening too. Opening counts from the
	// SYN until both the dial and the handshake have ended.
	Connections, Opening int
	// Flows is of UDP, and Queries is the DNS queries that await an answer.
	Flows, Queries int
	// FlowIdle ends a flow that carries nothing either way.
	FlowIdle time.Duration
	// Buffers and Reserves are in bytes. Send buffers shrink at half of Buffers, so
	// that many downloads at once do not get the peer refused.
	Buffers, Reserves int64
}

// DefaultCaps returns a peer's share of the relays' descriptors, buffers and reserves.
func DefaultCaps(descriptors, buffers, reserves int64) Caps {
	return Caps{
		Connections: int(min(8192, descriptors/2)),
		Opening:     1024,
		Flows:       int(min(2048, descriptors/8)),
		Queries:     int(min(256, descriptors/8)),
		FlowIdle:    2 * time.Minute, // RFC 4787, 4.3
		Buffers:     buffers / 4,
		Reserves:    reserves / 4,
	}
}

// kind is something that a cap counts.
type kind int

const (
	connections kind = iota
	opening
	flows
	queries
	kinds
)

func (c Caps) of(k kind) (limit int, name string) {
	return [...]int{c.Connections, c.Opening, c.Flows, c.Queries}[k],
		[...]string{"connections", "connections that are opening", "UDP flows", "unanswered DNS queries"}[k]
}

// peers is those that hold anything now.
type peers struct {
	caps     Caps
	nameOf   func(netip.Addr) string
	reserves *relay.Limit

	mu     sync.Mutex
	byName map[string]*peer
}

type peer struct {
	name     string
	held     [kinds]int // under peers.mu
	reserves *relay.Limit
	share    int64

	mu       sync.Mutex
	conns    map[buffers]struct{}
	measured time.Time
	// used is from the latest measurement, and written counts the bytes since.
	used, written int64
}

// buffers is an endpoint of the patched gVisor.
type buffers interface{ BufferedBytes() int }

// take gives a place to the peer that owns an address, or says which cap it has reached.
func (ps *peers) take(from netip.Addr, k kind) (*peer, error) {
	var name string
	if ps.nameOf != nil {
		name = ps.nameOf(from)
	}
	name = cmp.Or(name, from.String())

	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.byName[name]
	if p == nil {
		p = &peer{name: name, reserves: ps.reserves.Part(ps.caps.Reserves), share: ps.caps.Buffers, conns: make(map[buffers]struct{})}
	}
	if limit, what := ps.caps.of(k); p.held[k] >= limit {
		return nil, fmt.Errorf("the peer has %d %s, which is its cap", limit, what)
	}
	p.held[k]++
	ps.byName[name] = p
	return p, nil
}

func (ps *peers) release(p *peer, k kind) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if p.held[k]--; p.held == [kinds]int{} {
		delete(ps.byName, p.name)
	}
}

func (ps *peers) count() Stats {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	stats := Stats{Peers: uint64(len(ps.byName))}
	for _, p := range ps.byName {
		stats.Connections += uint64(p.held[connections])
		stats.Flows += uint64(p.held[flows])
	}
	return stats
}

// add counts c's buffers against the peer's share, and returns how many connections it has now.
func (p *peer) add(c buffers) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conns[c] = struct{}{}
	return len(p.conns)
}

func (p *peer) remove(c buffers) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.conns, c)
}

// scarce notes a write of n bytes, and reports whether the peer's send buffers must stay small.
func (p *peer) scarce(n int) bool {
	p.mu.Lock()
	p.written += int64(n)
	p.mu.Unlock()
	return p.buffered() >= p.share/2
}

// buffered is what the peer's connections hold in the stack.
func (p *peer) buffered() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.measured) >= measureInterval || p.written >= p.share/measuresEachShare {
		p.used, p.written = 0, 0
		for c := range p.conns {
			p.used += int64(c.BufferedBytes())
		}
		p.measured = time.Now()
	}
	return p.used
}
