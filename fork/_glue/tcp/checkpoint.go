package tcp

import (
	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
	"gvisor.dev/gvisor/pkg/state"
)

// lastSlot is where the edit of StateFields has put our field.
func lastSlot(t state.Type) int { return len(t.StateFields()) - 1 }

// loadCheckpoint fails the restore, as gVisor's own fields do, if it cannot read.
func loadCheckpoint(source state.Source, slot int, load func(bridge.Checkpoint)) {
	source.LoadValue(slot, new(string), func(value any) {
		text, _ := value.(string)
		saved, err := bridge.DecodeCheckpoint(text)
		if err != nil {
			state.Failf("%w", err)
		}
		load(saved)
	})
}

func (p *protocol) saveExtension(sink state.Sink) {
	p.ext.mu.Lock()
	defer p.ext.mu.Unlock()
	sink.SaveValue(lastSlot(p), bridge.Checkpoint{
		Config:   bridge.Config{TCP: p.Extensions(), UTOPolicy: p.ext.guard.Policy()},
		Confined: p.ext.confined.Load(),
	}.Encode())
}

func (p *protocol) loadExtension(source state.Source) {
	loadCheckpoint(source, lastSlot(p), func(saved bridge.Checkpoint) {
		p.ext.settings.Store(&saved.Config.TCP)
		p.ext.guard.SetPolicy(saved.Config.UTOPolicy)
		p.ext.confined.Store(saved.Confined)
		p.ext.algorithmChosen.Store(true)
		p.MarkNative() // only a sandbox has checkpoints
	})
}

// saveExtension changes nothing, as the sandbox may go on running.
func (e *Endpoint) saveExtension(sink state.Sink) {
	e.mu.Lock()
	defer e.mu.Unlock()
	saved := bridge.Checkpoint{Config: bridge.Config{TCP: e.settingsLocked()}}
	saved.Config.TCP.UserTimeout = 0 // gVisor saves it
	if x := e.ext; x != nil {
		saved.Exchange = x.exchange.Agreement()
		if x.ecn.Enabled {
			saved.ECN = x.ecn
		}
		if totals := x.sender.Counters(); x.live {
			saved.Connection = &bridge.SavedConnection{
				PeerMSS:                 x.peerMSS,
				BBR:                     x.sender.BBR(),
				LocalMoves:              x.localMoves,
				RemoteMoves:             x.remoteMoves,
				SpuriousTimeouts:        totals.SpuriousTimeouts,
				SpuriousFastRetransmits: totals.SpuriousFastRetransmits,
				Undos:                   totals.Undos,
				Marks:                   totals.Marks,
			}
		}
	}
	sink.SaveValue(lastSlot(e), saved.Encode())
}

// loadExtension reads none of gVisor's fields, which may not be loaded yet.
func (e *Endpoint) loadExtension(source state.Source) {
	loadCheckpoint(source, lastSlot(e), func(saved bridge.Checkpoint) {
		if s := saved.Config.TCP; !s.Plain {
			e.ext = &extension{ep: e, eifel: s.Eifel, adopted: s.UTO.Timeout(0), saved: saved.Connection}
			e.ext.exchange.Configure(s.UTO, s.LMDR)
			e.ext.exchange.Restore(saved.Exchange)
			e.ext.ecn = saved.ECN
			e.ext.ecn.Enabled = s.ECN
		}
	})
}

// isRestoring reports whether the connection is loaded but not yet restarted.
func (x *extension) isRestoring() bool { return x.saved != nil }

// restartConnections is called when gVisor has restored every endpoint. None sends
// until all are restarted, because a local peer that is not ready would reset it.
func (p *protocol) restartConnections() {
	var restored []*Endpoint
	for _, registered := range p.stack.RegisteredEndpoints() {
		if e, ok := registered.(*Endpoint); ok && e.finishRestore() {
			restored = append(restored, e)
		}
	}
	for _, e := range restored {
		e.LockUser()
		e.ext.transmit()
		e.UnlockUser()
	}
}

// finishRestore rebuilds a loaded connection's state. It skips other endpoints.
func (e *Endpoint) finishRestore() (restored bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	x := e.ext
	if x == nil || !x.isRestoring() || !e.EndpointState().connected() {
		return false
	}
	saved, now := x.saved, x.now()
	x.saved, x.localMoves, x.remoteMoves = nil, saved.LocalMoves, saved.RemoteMoves
	x.initConnection(now, saved.PeerMSS, 0, false)
	x.bytesAcked = maxWindow
	x.sortRestoredSegments()
	x.restartBufferTuning()
	if e.finWait2Timer != nil && !e.closed {
		// gVisor restarts this timer even if the socket is open, and it would then
		// end a half-closed connection.
		e.finWait2Timer.Stop()
		e.finWait2Timer = nil
	}
	x.sender.Restore(now, congestion.Seq(e.snd.SndNxt), e.snd.MaxPayloadSize, congestion.Counters{
		SpuriousTimeouts:        saved.SpuriousTimeouts,
		SpuriousFastRetransmits: saved.SpuriousFastRetransmits,
		Undos:                   saved.Undos,
		Marks:                   saved.Marks,
	})
	x.sender.RestoreBBR(now, saved.BBR)
	return true
}
