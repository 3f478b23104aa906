package tcp

import (
	"time"

	"github.com/uto-stack/uto-stack/options"
)

// SetUTOPolicy implements bridge.Protocol.
func (p *protocol) SetUTOPolicy(policy options.UTOPolicy) error {
	if err := policy.Validate(); err != nil {
		return err
	}
	p.ext.mu.Lock()
	p.ext.guard.SetPolicy(policy)
	p.ext.mu.Unlock()
	p.reportOverrides("")
	return nil
}

// adoptTimeout recomputes the user timeout, and reports an event if it changed.
func (x *extension) adoptTimeout() {
	x.recomputeTimeout()
	x.reportTimeout()
}

// recomputeTimeout sets x.adopted. The peer's value counts only on a synchronized
// connection, so that forged SYNs cannot use up the leases.
func (x *extension) recomputeTimeout() {
	e, was := x.ep, x.adopted
	uto, _ := x.exchange.Settings()
	if !x.live || !uto.Enabled || e.userTimeout != 0 {
		x.releaseLease()
		x.adopted = uto.Timeout(0)
	} else {
		peer := options.Peer{
			Addr:      addrPort(e.ID.RemoteAddress, 0).Addr(),
			Interface: e.stack.FindNICNameFromID(e.route.OutgoingNIC()),
		}
		stack := &e.protocol.ext
		stack.mu.Lock()
		x.adopted, x.lease = stack.guard.Adopt(x.lease, uto, x.exchange.Remote(), peer)
		stack.mu.Unlock()
	}
	if x.adopted > was {
		x.watchdog.Extended()
	}
}

func (x *extension) releaseLease() {
	if x.lease == nil {
		return
	}
	stack := &x.ep.protocol.ext
	stack.mu.Lock()
	defer stack.mu.Unlock()
	stack.guard.Release(x.lease)
	x.lease = nil
}

// notePeerTimeout adopts and reports REMOTE_UTO, if it differs from was.
func (x *extension) notePeerTimeout(was time.Duration) {
	if x.exchange.Remote() != was {
		x.recomputeTimeout()
		x.reportPeerTimeout()
		x.reportTimeout()
		x.wakePeerTimeoutWaiters()
	}
}

// PeerTimeoutChanged implements bridge.Endpoint.
func (e *Endpoint) PeerTimeoutChanged() <-chan struct{} {
	e.LockUser()
	defer e.UnlockUser()
	if e.ext == nil || e.EndpointState().closed() || e.EndpointState() == StateTimeWait {
		return nil
	}
	if e.ext.peerTimeoutChanged == nil {
		e.ext.peerTimeoutChanged = make(chan struct{})
	}
	return e.ext.peerTimeoutChanged
}

func (x *extension) wakePeerTimeoutWaiters() {
	if x.peerTimeoutChanged != nil {
		close(x.peerTimeoutChanged)
		x.peerTimeoutChanged = nil
	}
}
