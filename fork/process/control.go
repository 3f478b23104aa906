package process

import (
	"context"
	"iter"
	"maps"
	"sync"

	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/fork/conns"
	"github.com/uto-stack/uto-stack/internal/control"
)

// socket outlives the stacks, so that a reader of events stays connected while a program replaces its stack.
var socket struct {
	mu     sync.Mutex
	path   string
	server *control.Server
}

// serveControl moves the process's control socket to path. After a failure, the next stack tries again.
func serveControl(path string) {
	socket.mu.Lock()
	defer socket.mu.Unlock()
	if path == socket.path {
		return
	}
	server, err := control.Listen(path, &open, nil)
	if err != nil {
		warnOnce("%v", err)
		return
	}
	if socket.server != nil {
		_ = socket.server.Close() // the new socket works in any case
	}
	socket.path, socket.server = path, server
}

func isUsed(m *Member) bool { return m.used.Load() }

// Conns implements [control.Stack].
func (r *registry) Conns() []bridge.Info {
	r.mu.Lock()
	stacks := r.listLocked(isUsed)
	r.mu.Unlock()
	return conns.List(stacks...)
}

// Moved implements [control.Stack].
func (r *registry) Moved() { conns.Moved(r.extended()...) }

// LinkUp implements [control.Stack].
func (r *registry) LinkUp() { conns.LinkUp(r.extended()...) }

// Events implements [control.Stack].
func (*registry) Events(ctx context.Context) iter.Seq[bridge.Event] { return events.Subscribe(ctx) }

// Counters implements [control.Stack].
func (r *registry) Counters() bridge.Counters {
	r.mu.Lock()
	defer r.mu.Unlock()
	totals := r.closed
	totals.Events, totals.EventsDropped, totals.Connections = maps.Collect(events.Totals()), events.Dropped(), 0
	for _, s := range r.listLocked(isUsed) {
		addCounters(&totals, s)
	}
	return totals
}

// addCounters leaves out the events, which the process counts by itself.
func addCounters(totals *bridge.Counters, s *stack.Stack) {
	protocol, ok := s.TransportProtocolInstance(header.TCPProtocolNumber).(interface{ Counters() bridge.Counters })
	if !ok {
		return
	}
	c := protocol.Counters()
	totals.Connections += c.Connections
	totals.Dialed += c.Dialed
	totals.Accepted += c.Accepted
	totals.SegmentsSent += c.SegmentsSent
	totals.Retransmits += c.Retransmits
}
