package tcptest

import (
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// behindACrowd returns a pair, and a function that tells it of an event after a crowd of
// busy connections has taken the turns of the next 10 ms or more.
func behindACrowd(t *testing.T) (p *pair, tell func(func(bridge.Endpoint)), sent func() sim.Trace) {
	t.Helper()
	p = setup{}.connect(t, roomy(0), withLMDR, withLMDR)
	port := p.Trace[0].SrcPort
	var crowd []*sim.Conn
	for range 120 {
		c, _, err := p.Connect()
		check(err)
		crowd = append(crowd, c)
	}
	p.Drop(func(s sim.Segment) bool { return s.SrcPort != port && s.DstPort != port })
	var at time.Duration
	tell = func(event func(bridge.Endpoint)) {
		for _, c := range crowd {
			c.Send(20_000)
			p.Run(0)
			c.Extended().Moved()
		}
		at = p.Now()
		event(p.local.Extended())
	}
	return p, tell, func() sim.Trace {
		return p.sent(at).Where(func(s sim.Segment) bool { return s.SrcPort == port })
	}
}

func TestIdleConnectionWaitsItsTurnUnlessItIsWrittenTo(t *testing.T) {
	p, tell, sent := behindACrowd(t)
	tell(bridge.Endpoint.Moved)
	p.Run(5 * ms)
	none(t, "segments before its turn", sent())
	p.local.Send(100)
	p.Run(0)
	equal(t, "bytes sent at once", bytesIn(sent()), 100)
}

func TestBusyConnectionWaitsItsTurnThoughItIsWrittenTo(t *testing.T) {
	p, tell, sent := behindACrowd(t)
	p.Path.Outage(time.Minute)
	p.local.Send(100)
	p.Run(10 * time.Second)
	tell(bridge.Endpoint.LinkUp)
	p.local.Send(100)
	p.Run(5 * ms)
	none(t, "segments before its turn", sent())
	timeouts := p.local.Info().Timeouts
	p.RunUntil(50*ms, func() bool { return len(sent()) > 0 })
	equal(t, "bytes resent at its turn", bytesIn(sent()), 100)

	// The timer runs from the resend, and not from the link-up.
	turn, rto := p.Now(), p.local.Info().RTO
	p.RunUntil(time.Minute, func() bool { return p.local.Info().Timeouts > timeouts })
	equal(t, "the wait for the next timeout", p.Now()-turn, rto)
}

func TestZeroWindowIsProbedAtItsTurn(t *testing.T) {
	p, tell, sent := behindACrowd(t)
	p.shutWindow()
	p.Run(time.Minute)
	tell(bridge.Endpoint.Moved)
	p.Run(50 * ms)
	var acknowledged uint32
	for _, s := range p.answers(0) {
		if s.Window == 0 {
			acknowledged = s.Ack
		}
	}
	equal(t, "probes", len(sent().Where(func(s sim.Segment) bool { return s.Seq == acknowledged-1 })), 1)
}
