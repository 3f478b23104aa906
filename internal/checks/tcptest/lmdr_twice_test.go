package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// toLongerPath runs a transfer up to the moment at which a path of 80 ms has replaced one of 4 ms.
func toLongerPath(t *testing.T, s setup) *pair {
	p := s.connect(t, emulator.Symmetric(2*emulator.Mbit, 4*ms, 100*ms), withLMDR, withLMDR)
	p.local.Send(sim.Endless)
	p.Run(time.Second)
	p.handOver(access(50*emulator.Mbit), 500*ms, emulator.Drop)
	return p
}

func TestMoveThatBothTunnelsReportRestartsOnce(t *testing.T) {
	// The sender's tunnel reports this long after the receiver's. The option takes half a round trip.
	for _, later := range []time.Duration{-roundTrip, 0, roundTrip/2 - ms, roundTrip/2 + ms, 3 * roundTrip} {
		t.Run(fmt.Sprint(later), func(t *testing.T) {
			halfOfTheEnds(t, 1, func(t *testing.T, s setup) {
				p := toLongerPath(t, s)
				start, first, second := p.Now(), p.peer.host, p.local.host
				if later < 0 {
					first, second = second, first
				}
				first.TunnelMoved()
				p.Run(later.Abs())
				second.TunnelMoved()
				p.RunTo(start + 5*roundTrip)
				between(t, "the window after four round trips", p.local.Info().Cwnd, 8*initialWindow, 64*initialWindow)

				// The next move is a move again.
				p.local.host.TunnelMoved()
				expectFresh(t, p.local.Info())
			})
		})
	}
}

func TestSecondMoveBeforeTheFirstIsAnsweredNeedsNoTimeout(t *testing.T) {
	halfOfTheEnds(t, 1, func(t *testing.T, s setup) {
		p := toLongerPath(t, s)
		p.local.host.Moved()
		p.Run(ms)
		p.local.host.Moved()
		p.Run(3 * roundTrip)
		from := p.Now()
		p.Run(2 * roundTrip)
		between(t, "segments in the fourth and fifth round trip", len(p.sent(from).Data()), 2*initialWindow, 64*initialWindow)
	})
}
