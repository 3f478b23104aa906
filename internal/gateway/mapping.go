package gateway

import (
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// dnsIdle is the idle time of a mapping that has sent only to port 53, where each
	// query makes a new one (RFC 4787, REQ-5a).
	dnsIdle = 15 * time.Second
	// answerWait is how long resolvers wait for an answer by default.
	answerWait = 5 * time.Second
	// destinationSize is about the memory of one entry of a mapping's filter.
	destinationSize = 64
)

// epoch lets a time be stored as a number.
var epoch = time.Now()

// mapping gives one socket of a peer one port on the host, whatever it sends to (RFC 4787, REQ-1).
type mapping struct {
	gateway *Gateway
	peer    *peer
	inside  netip.AddrPort
	socket  *hostSocket
	close   func()
	// expires and awaitsAnswerUntil are times since epoch.
	expires, awaitsAnswerUntil atomic.Int64

	mu   sync.Mutex
	idle time.Duration
	// filter dates the latest datagram to or from each address that may send here (REQ-8).
	// It is nil once the mapping has ended.
	filter map[netip.Addr]time.Duration
	pruned time.Duration
	// unanswered is how many more datagrams have gone out than have come in.
	unanswered int
}

// mappingFor returns the mapping for a datagram, if the policy lets the datagram pass.
func (g *Gateway) mappingFor(f flow) (*mapping, error) {
	if err := g.config.Check(f.to.Addr()); err != nil {
		return nil, err
	}
	if m, ok := g.mappings.Load(f.from); ok {
		return m.(*mapping), nil
	}
	p, release, err := g.admit(f.from.Addr(), mappings)
	// Nothing tells that a program has closed its socket, so most mappings at the cap are dead.
	for err != nil && p.endOneMapping() {
		p, release, err = g.admit(f.from.Addr(), mappings)
	}
	if err != nil {
		return nil, err
	}
	socket, err := listenOnHost(f.from)
	if err == nil && !g.begin() {
		err = errors.Join(net.ErrClosed, socket.Close())
	}
	if err != nil {
		release()
		return nil, err
	}
	m := &mapping{gateway: g, peer: p, inside: f.from, socket: socket, idle: min(dnsIdle, g.config.Caps.MappingIdle), filter: make(map[netip.Addr]time.Duration)}
	m.expires.Store(int64(time.Since(epoch) + m.idle))
	m.close = sync.OnceFunc(func() { m.end(); release() })
	p.mu.Lock()
	p.mappings[m] = struct{}{}
	p.mu.Unlock()
	g.mappings.Store(f.from, m)
	go func() {
		defer g.running.Done()
		defer context.AfterFunc(g.ctx, m.close)()
		defer m.close()
		m.receive()
	}()
	return m, nil
}

// endOneMapping ends the mapping that would expire first, but spares those that await an
// answer while there are others. It reports whether there was one.
func (p *peer) endOneMapping() bool {
	var first *mapping
	var firstAt int64
	now := int64(time.Since(epoch))
	p.mu.Lock()
	for m := range p.mappings {
		at := m.expires.Load()
		if m.awaitsAnswerUntil.Load() > now {
			at += int64(m.gateway.config.Caps.MappingIdle)
		}
		if first == nil || at < firstAt {
			first, firstAt = m, at
		}
	}
	p.mu.Unlock()
	if first != nil {
		first.close()
	}
	return first != nil
}

func (m *mapping) end() {
	m.gateway.mappings.CompareAndDelete(m.inside, m)
	_ = m.socket.Close() // It fails only the second time.
	m.mu.Lock()
	m.peer.places[destinations].Release(int64(len(m.filter)))
	m.filter = nil
	m.mu.Unlock()
	m.peer.mu.Lock()
	delete(m.peer.mappings, m)
	m.peer.mu.Unlock()
}

// send holds the lock until the filter is open, which an answer would otherwise overtake.
func (m *mapping) send(to netip.AddrPort, data []byte, dontFragment bool) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.filter == nil {
		return net.ErrClosed
	}
	if err := m.socket.send(to, data, dontFragment); err != nil {
		return err
	}
	now := time.Since(epoch)
	if to.Port() != dnsPort {
		m.idle = m.gateway.config.Caps.MappingIdle
	}
	if _, known := m.filter[to.Addr()]; !known {
		m.makeRoomInFilter(now)
	}
	m.refresh(to.Addr(), now)
	m.unanswered++
	m.awaitsAnswerUntil.Store(int64(now + answerWait))
	return nil
}

// makeRoomInFilter never refuses. At the peer's cap, an address takes the place of an old one.
func (m *mapping) makeRoomInFilter(now time.Duration) {
	places := m.peer.places[destinations]
	if before := len(m.filter); now-m.pruned >= m.idle {
		maps.DeleteFunc(m.filter, func(_ netip.Addr, at time.Duration) bool { return now-at >= m.idle })
		places.Release(int64(before - len(m.filter)))
		m.pruned = now
	}
	if places.Take(1) {
		return
	}
	// The oldest of a random few is nearly as good as the oldest of all, and needs no list.
	const sample = 8
	if len(m.filter) < sample {
		places.Charge(1)
		return
	}
	var oldest netip.Addr
	var seen int
	for a, at := range m.filter {
		if seen == 0 || at < m.filter[oldest] {
			oldest = a
		}
		seen++
		if seen == sample {
			break
		}
	}
	delete(m.filter, oldest)
}

// refresh is for a datagram in either direction (REQ-6).
func (m *mapping) refresh(remote netip.Addr, now time.Duration) {
	m.filter[remote] = now
	m.expires.Store(int64(now + m.idle))
}

// accepts applies the filter. An ICMP error neither refreshes nor ends the mapping (REQ-12).
func (m *mapping) accepts(remote netip.Addr, isError bool) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Since(epoch)
	if at, known := m.filter[remote]; !known || now-at >= m.idle {
		return false
	}
	if !isError {
		m.refresh(remote, now)
	}
	m.unanswered = max(m.unanswered-1, 0)
	if m.unanswered == 0 {
		m.awaitsAnswerUntil.Store(0)
	}
	return true
}

// receive passes datagrams and errors to the peer, until the mapping is idle or closed.
func (m *mapping) receive() {
	deliver := func(remote netip.AddrPort, data []byte, e *icmpError) {
		switch f := (flow{"UDP", m.inside, remote}); {
		case !m.accepts(remote.Addr(), e != nil):
		case e != nil:
			m.gateway.sendError(f, *e, data)
		default:
			m.gateway.answer(f, data)
		}
	}
	for time.Since(epoch) < time.Duration(m.expires.Load()) {
		_ = m.socket.SetReadDeadline(epoch.Add(time.Duration(m.expires.Load()))) // receive meets the same error.
		switch err := m.socket.receive(deliver); {
		case errors.Is(err, net.ErrClosed):
			return
		case !errors.Is(err, os.ErrDeadlineExceeded):
			// Go's poller refuses to wait while a socket has an error and a full send buffer.
			time.Sleep(10 * time.Millisecond)
		}
	}
}
