package tunnel

import "time"

// probeInterval is how long a host that dials may take to learn that its peer has restarted.
// It is our choice, and near the usual PersistentKeepalive, so it costs a radio little more.
const probeInterval = 20 * time.Second

// probe has TCP ask some peers whether they still have its connections. That follows each
// handshake, because a peer that has restarted cannot talk without one.
func (t *Tunnel) probe(some ...*peer) {
	if len(some) > 0 {
		t.config.Report(t.concerning(some, Change{Probe: true}))
	}
}

// scheduleProbe starts the regular probes of a dialed peer. One that has restarted does not
// know where this host is, and a keepalive gets no answer (6.5), so nothing else would show it.
func (p *peer) scheduleProbe() {
	if p.isDialed() && p.probeAt.IsZero() && p.traffic.carried.Load() {
		p.probeAt = time.Now().Add(probeInterval)
	}
}

// probeOnTimer goes on while there are connections, as their probes are traffic too.
func (t *Tunnel) probeOnTimer(p *peer) {
	p.probeAt = time.Time{}
	p.scheduleProbe()
	p.traffic.carried.Store(false)
	if !p.traffic.awaited.Load() {
		t.probe(p)
	}
}
