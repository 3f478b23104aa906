package gateway

import (
	"fmt"
	"sync"
	"time"

	"github.com/uto-stack/uto-stack/internal/relay"
)

const (
	// maxMappings leaves the host's other programs some of Linux's 28,000 ephemeral ports.
	maxMappings = 1 << 14
	// A peer's share never falls below these, so that it can work whatever the others hold.
	leastPlaces = 2
	leastBytes  = 1 << 20
)

// Caps is the most that one peer may hold. It gets less while others hold much.
type Caps struct {
	// Connections counts those that are opening too. Opening counts from the
	// SYN until both the dial and the handshake have ended.
	Connections, Opening int
	// Mappings is of UDP, and Queries is the DNS queries, or the pings, that await an answer.
	Mappings, Queries int
	// Destinations is the addresses that all of the peer's mappings accept datagrams from.
	Destinations int
	// MappingIdle ends a mapping that carries nothing either way.
	MappingIdle time.Duration
	// Buffers and Reserves are in bytes.
	Buffers, Reserves int64
}

// DefaultCaps returns a peer's share of the relays' descriptors, buffers and reserves.
func DefaultCaps(descriptors, buffers, reserves int64) Caps {
	return Caps{
		Connections:  int(min(8192, descriptors/2)),
		Opening:      1024,
		Mappings:     int(min(2048, descriptors/8)),
		Queries:      int(min(256, descriptors/8)),
		Destinations: 1 << 16,
		MappingIdle:  5 * time.Minute, // RFC 4787, REQ-5c
		Buffers:      buffers / 4,
		Reserves:     reserves / 4,
	}
}

// kind is something that a cap counts.
type kind int

const (
	connections kind = iota
	clients
	opening
	mappings
	queries
	pings
	destinations
	kinds
)

// pool is what all peers' places of one kind come from.
type pool struct {
	name    string
	all     *relay.Limit
	perPeer int
}

// peers is those that hold anything now.
type peers struct {
	config Config
	pools  [kinds]pool

	mu     sync.Mutex
	byName map[string]*peer
}

type peer struct {
	name              string
	holders           int // under peers.mu
	places            [kinds]*relay.Limit
	buffers, reserves *relay.Limit

	mu       sync.Mutex
	mappings map[*mapping]struct{}
}

func newPeers(c Config) *peers {
	return &peers{config: c, byName: make(map[string]*peer), pools: [kinds]pool{
		connections:  {"connections", c.Descriptors, c.Caps.Connections},
		clients:      {"connections to relays", c.Descriptors, c.Caps.Connections},
		opening:      {"connections that are opening", relay.NewLimit(maxOpening), c.Caps.Opening},
		mappings:     {"UDP mappings", c.Descriptors.Part(maxMappings), c.Caps.Mappings},
		queries:      {"unanswered DNS queries", c.Descriptors, c.Caps.Queries},
		pings:        {"unanswered pings", c.Descriptors, c.Caps.Queries},
		destinations: {"UDP destinations", relay.NewLimit(c.Buffers.Size() / 4 / destinationSize), c.Caps.Destinations},
	}}
}

// hold returns a peer, which stays the same until release.
func (ps *peers) hold(name string) *peer {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.byName[name]
	if p == nil {
		p = &peer{
			name:     name,
			buffers:  ps.config.Buffers.Share(leastBytes, ps.config.Caps.Buffers),
			reserves: ps.config.Reserves.Share(leastBytes, ps.config.Caps.Reserves),
			mappings: make(map[*mapping]struct{}),
		}
		for k, pool := range ps.pools {
			p.places[k] = pool.all.Share(leastPlaces, int64(pool.perPeer))
		}
		ps.byName[name] = p
	}
	p.holders++
	return p
}

func (ps *peers) release(p *peer) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p.holders--
	if p.holders == 0 {
		delete(ps.byName, p.name)
	}
}

// take gives a peer n places, or says which limit it has reached.
func (ps *peers) take(name string, k kind, n int64) (p *peer, release func(), err error) {
	p = ps.hold(name)
	places, pool := p.places[k], ps.pools[k]
	switch {
	case (k == connections || k == clients) && p.buffers.Used() >= p.buffers.Size():
		err = fmt.Errorf("the peer's buffers fill its share of %d MiB: raise --max-memory", p.buffers.Size()>>20)
	case places.Take(n):
		return p, func() { places.Release(n); ps.release(p) }, nil
	case k == opening || places.Used()+n > int64(pool.perPeer):
		err = fmt.Errorf("the peer has %d %s, which is its cap", places.Used(), pool.name)
	default:
		err = fmt.Errorf("the peer has %d %s, which is its cap while others hold much: raise the limit on open files (ulimit -n)", places.Used(), pool.name)
	}
	ps.release(p)
	return p, nil, err
}

func (ps *peers) count() (stats Stats) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for _, p := range ps.byName {
		tcp, udp := uint64(p.places[connections].Used()), uint64(p.places[mappings].Used())
		if tcp > 0 || udp > 0 || p.places[queries].Used() > 0 {
			stats.Peers++
		}
		stats.Connections += tcp
		stats.Flows += udp
	}
	return stats
}
