package tcptest

import (
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func (s setup) withoutSACK(t *testing.T, path emulator.Config) *pair {
	c := s.config(path, stack.TCP{}, stack.TCP{})
	c.Client.NoSACK = true
	p := s.build(t, c).connect()
	p.local.Send(sim.Endless)
	return p
}

func TestBBRWithoutSACKKeepsUpWithCUBICOnAShortQueue(t *testing.T) {
	goodput := func(cc string) float64 {
		p := setup{cc: cc}.withoutSACK(t, emulator.Symmetric(10*emulator.Mbit, roundTrip, 20*ms))
		p.Run(12 * time.Second)
		return p.peer.Goodput(4*time.Second, p.Now())
	}
	cubic := goodput("cubic")
	between(t, "CUBIC's goodput", cubic, 7, 10)
	between(t, "BBR's goodput", goodput("bbr"), 0.9*cubic, 10)
}

func TestManyLossesWithoutSACKTakeFewRoundTrips(t *testing.T) {
	for _, cc := range []string{"bbr", "cubic", "reno"} {
		t.Run(cc, func(t *testing.T) {
			p := setup{cc: cc}.withoutSACK(t, roomy(10*emulator.Mbit))
			p.Run(2 * time.Second)
			rtt, seen, last := p.local.Info().RTT, 0, int64(0)
			p.DropNext(20, func(s sim.Segment) bool {
				if !p.isLocalData(s) || s.Resent {
					return false
				}
				seen++
				if seen <= 40 {
					last = int64(s.End())
				}
				return seen%2 == 0
			})
			start := p.Now()
			p.RunUntil(time.Minute, func() bool { return seen >= 40 && p.peer.Received() >= last })
			between(t, "round trips for 20 losses", float64(p.Now()-start)/float64(rtt), 1, 9)
			equal(t, "timeouts", p.local.Info().Timeouts, 0)
		})
	}
}
