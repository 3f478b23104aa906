package tcp

import (
	"sync/atomic"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/fork/conns"
	"gvisor.dev/gvisor/pkg/sync"
	"gvisor.dev/gvisor/pkg/tcpip"
)

// routerDelay is the wait before a new default router counts as a move. It lets a
// program finish its changes, and report the move itself. The value is our choice:
// long beside a few calls to the stack, and below the least RTO.
const routerDelay = 100 * time.Millisecond

// router is where a default route leads. It is zero until there has been one.
type router struct {
	gateway tcpip.Address
	nic     tcpip.NICID
}

// routerWatch notices when the stack's default router changes.
type routerWatch struct {
	// changes counts the changes of router. An endpoint made after the last has not moved.
	changes atomic.Uint64

	// mu is taken under the stack's route lock.
	mu sync.Mutex
	// Each holds the IPv4 and the IPv6 router, even after its route is removed.
	// accepted is what latest was when the connections were last told.
	latest, accepted [2]router
	// timer is nil unless a report is due.
	timer tcpip.Timer
}

// ObserveDefaultRoutes is called under the stack's route lock, so it leaves the
// endpoints to a timer. A family without a default route has nil.
func (p *protocol) ObserveDefaultRoutes(v4, v6 *tcpip.Route) {
	w := &p.routers
	w.mu.Lock()
	defer w.mu.Unlock()
	for family, route := range []*tcpip.Route{v4, v6} {
		if route == nil {
			continue
		}
		now := router{route.Gateway, route.NIC}
		if route.Gateway.Unspecified() {
			now.gateway = tcpip.Address{}
		}
		if w.latest[family] == (router{}) || p.Extensions().Plain {
			w.accepted[family] = now
		} else if now != w.latest[family] {
			w.changes.Add(1)
		}
		w.latest[family] = now
	}
	if w.latest != w.accepted && w.timer == nil {
		w.timer = p.stack.Clock().AfterFunc(routerDelay, p.reportNewRouters)
	}
}

// AcceptRouters cancels the pending report. If it returns true, the caller must report a move.
func (p *protocol) AcceptRouters() (changed bool) {
	w := &p.routers
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer != nil {
		w.timer.Stop()
	}
	changed = w.latest != w.accepted
	w.accepted, w.timer = w.latest, nil
	return changed
}

func (p *protocol) reportNewRouters() {
	if !p.AcceptRouters() {
		return
	}
	changes := p.routers.changes.Load()
	conns.MovedIf(p.stack, func(endpoint bridge.Endpoint) bool {
		e, ok := endpoint.(*Endpoint)
		return ok && e.routerChanges < changes
	})
}
