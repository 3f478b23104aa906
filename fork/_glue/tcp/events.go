package tcp

import (
	"cmp"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/fork/process"
)

// Events implements bridge.Protocol.
func (p *protocol) Events() *bridge.Feed { return &p.tally().Events }

// report is called when an event has taken effect.
func (x *extension) report(kind bridge.EventKind) {
	x.ep.protocol.Events().Publish(kind, x.describe)
	process.Publish(kind, x.describe)
}

func (x *extension) describe() bridge.Event {
	e, status := x.ep, x.sender.Status()
	return bridge.Event{
		Time:         e.stack.Clock().Now(),
		Local:        addrPort(e.ID.LocalAddress, e.ID.LocalPort),
		Remote:       addrPort(e.ID.RemoteAddress, e.ID.RemotePort),
		Cwnd:         status.Cwnd,
		Ssthresh:     status.Ssthresh,
		RTT:          status.RTT,
		RTO:          status.RTO,
		RemoteUTO:    x.exchange.Remote(),
		EffectiveUTO: x.timeouts().Timeout(),
	}
}

// reportPeerTimeout waits for the end of the handshake, so that forged SYNs make
// no events.
func (x *extension) reportPeerTimeout() {
	if x.live {
		x.report(bridge.EventPeerUTOChanged)
	}
}

// reportTimeout ignores the floor that the RTO sets, which moves with every sample.
func (x *extension) reportTimeout() {
	if inForce := cmp.Or(x.ep.userTimeout, x.adopted); x.live && inForce != x.reported {
		x.reported = inForce
		x.report(bridge.EventUserTimeoutChanged)
	}
}

// reportRecovery is called when the sender's counters have changed.
func (x *extension) reportRecovery(before, after congestion.Counters) {
	repeat := func(kind bridge.EventKind, times uint32) {
		for range times {
			x.report(kind)
		}
	}
	repeat(bridge.EventRetransmissionTimeout, after.Timeouts-before.Timeouts)
	repeat(bridge.EventSpuriousTimeout, after.SpuriousTimeouts-before.SpuriousTimeouts)
	repeat(bridge.EventSpuriousFastRetransmit, after.SpuriousFastRetransmits-before.SpuriousFastRetransmits)
	repeat(bridge.EventUndo, after.Undos-before.Undos)
}
