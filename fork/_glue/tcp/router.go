package tcp

import (
	"sync/atomic"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/fork/conns"
	"gvisor.dev/gvisor/pkg/sync"
	"gvisor.dev/gvisor/pkg/tcpip"
)

// routerDelay lets a program finish with the route table, and report the move
// itself if it is going to.
const routerDelay = 100 * time.Millisecond

// router is where a default route leads. It is zero until there has been one.
type router struct {
	gateway tcpip.Address
	nic     tcpip.NICID
}

// routerWatch notices when the stack's default router changes.
type routerWatch struct {
	// changes tells the endpoints that began with the latest routers.
	changes atomic.Uint64

	// mu is taken under the stack's route lock.
	mu sync.Mutex
	// Both hold IPv4's and IPv6's, and outlive the routes. The connections
	// know of the accepted ones.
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

// AcceptRouters tells whether a move is due, which the caller must then report.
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
