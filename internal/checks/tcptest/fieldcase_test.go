package tcptest

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func TestRelayThatHoldsPacketsKeepsItsRate(t *testing.T) {
	const carries = 10 * 1448.0 / 1500 // Mbit/s of data
	eachEvidence(t, func(t *testing.T, e evidence) {
		timeouts := 0
		for seed, s := range []setup{withCUBIC, {passive: true, cc: "reno"}} {
			p := e.connect(t, s, s.config(emulator.Symmetric(10*emulator.Mbit, 55*ms, 0), stack.TCP{}, stack.TCP{}))
			p.local.Send(sim.Endless)
			p.Run(time.Second)
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			upTo := func(d time.Duration) time.Duration { return time.Duration(random.Int64N(int64(d))) }
			const holds = 8
			start, open := p.Now(), time.Duration(0)
			for range holds {
				hold, pause := 300*ms+upTo(700*ms), 200*ms+upTo(1500*ms)
				p.Path.Stall(hold)
				p.Run(hold + pause)
				open += pause
			}
			possible := carries * open.Seconds() / (p.Now() - start).Seconds()
			between(t, "resends", len(p.sent(0).Resent()), 1, 4*holds)
			between(t, "share of what the relay can carry", p.peer.Goodput(start, p.Now())/possible, 0.96, 1.02)
			between(t, "timeouts", int(p.local.Info().Timeouts), 0, 2*holds)
			timeouts += int(p.local.Info().Timeouts)
		}
		equal(t, "some hold outlasted the timer", timeouts > 0, true)
	})
}

// watchFlight returns the path's own count of packets in flight: those that the
// end under test has sent, less those that arrived before the latest ACK to reach
// it left. The path must lose nothing, and keep the ACKs in order.
func (p *pair) watchFlight() (truth func() int) {
	data := p.Link(p.local.side)
	known := data.Counters().Delivered
	var arrivedBeforeAck []int
	p.Link(p.peer.side).Tap = func(e emulator.Event, _ []byte) {
		if e == emulator.Sent {
			arrivedBeforeAck = append(arrivedBeforeAck, data.Counters().Delivered)
		} else {
			known, arrivedBeforeAck = arrivedBeforeAck[0], arrivedBeforeAck[1:]
		}
	}
	return func() int { return data.Counters().Sent - known }
}

func TestCountInFlightStaysTrueUnderLongLightReordering(t *testing.T) {
	for name, gso := range map[string]bool{"segments": false, "GSO": true} {
		t.Run(name, func(t *testing.T) {
			path := roomy(10 * emulator.Mbit)
			path.Up.Reorder, path.Up.ReorderDelay = 0.01, 30*ms
			c := setup{}.config(path, stack.TCP{}, stack.TCP{})
			c.Client.GSO, c.Trace = gso, false
			p := setup{}.build(t, c).connect()
			p.Run(time.Second)
			truth := p.watchFlight()
			p.local.Send(sim.Endless)
			p.Run(2 * time.Second)
			for p.Now() < time.Minute && !t.Failed() {
				p.Run(7 * ms)
				// A needless resend is a second copy on the path, and counts once.
				between(t, fmt.Sprint("in flight at ", p.Now()), p.local.Info().InFlight, max(1, truth()-2), truth())
			}
			p.expectDelivery(p.local, p.peer, time.Second)
			p.Run(time.Second)
			equal(t, "in flight at the end", p.local.Info().InFlight, 0)
		})
	}
}

func TestClockCoarserThanTheRoundTripFindsNoFalseLoss(t *testing.T) {
	const tick = 500 * time.Microsecond
	for _, rtt := range []time.Duration{tick / 25, tick / 3, tick * 9 / 10} {
		for name, use := range map[string]func(*pair){
			"bulk": func(p *pair) { p.local.Send(5 << 20) },
			"short writes": func(p *pair) {
				for i := range 200 {
					p.local.Send(int64(1 + i%7*1000))
					p.Run(time.Duration(i%11) * 3 * rtt / 2)
				}
			},
		} {
			t.Run(fmt.Sprint(rtt, "/", name), func(t *testing.T) {
				eachEvidence(t, func(t *testing.T, e evidence) {
					path := emulator.Symmetric(10*emulator.Gbit, rtt, 0)
					path.Up.Jitter, path.Down.Jitter = rtt/20, rtt/20
					c := setup{}.config(path, stack.TCP{}, stack.TCP{})
					c.Client.Tick, c.Server.Tick = tick, tick
					p := e.connect(t, setup{}, c)
					use(p)
					p.Run(200 * ms)
					p.expectDelivery(p.local, p.peer, 0)
					between(t, "kilobytes delivered", int(p.peer.Received()>>10), 500, 5<<10)
					none(t, "resends", p.Trace.Resent())
				})
			})
		}
	}
}
