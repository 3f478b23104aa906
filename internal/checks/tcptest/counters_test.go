package tcptest

import (
	"fmt"
	"testing"
	"time"

	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func countersOf(h *sim.Host) bridge.Counters {
	return h.Stack.TransportProtocolInstance(tcp.ProtocolNumber).(interface{ Counters() bridge.Counters }).Counters()
}

func TestABurstCountsAsItsSegments(t *testing.T) {
	for _, offload := range []gstack.SupportedGSO{gstack.GSONotSupported, gstack.GVisorGSOSupported, gstack.HostGSOSupported} {
		s := newScript(t, sim.HostConfig{}, stamped)
		s.moveTo(1500, offload)
		own := s.conn.Endpoint.Stats().(*tcp.Stats)
		counts := func() [3]uint64 {
			return [3]uint64{countersOf(s.Server).SegmentsSent, s.Server.Stack.Stats().TCP.SegmentsSent.Value(), own.SegmentsSent.Value()}
		}
		before := counts()
		s.conn.Send(7500)
		for i, after := range counts() {
			equal(t, fmt.Sprintf("counter %d with offload %d", i, offload), after-before[i], 8)
		}
	}
}

func TestCountersOfAPlainConnectionMatchTheWire(t *testing.T) {
	c := setup{}.config(roomy(10*emulator.Mbit), stack.TCP{Plain: true}, stack.TCP{Plain: true})
	c.Client.GSO = true
	p := setup{}.build(t, c).connect()
	p.Link(p.local.side).Outage(time.Second)
	p.local.Send(50_000)
	p.expectDelivery(p.local, p.peer, time.Minute)
	p.Run(time.Minute)

	sent, counters := p.sent(0), countersOf(p.local.host)
	resent := uint64(len(sent.Resent()))
	equal(t, "segments", counters.SegmentsSent, uint64(len(sent)))
	equal(t, "the stack's resends and the connection's", [2]uint64{counters.Retransmits, p.local.Info().Retransmits}, [2]uint64{resent, resent})
	between(t, "gVisor's own count, which in some versions is of bursts", int(p.local.host.Stack.Stats().TCP.Retransmits.Value()), 1, int(resent))
}
