package tcptest

import (
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// shutWindow sends until the peer, which does not read, has closed its window.
func (p *pair) shutWindow() {
	p.t.Helper()
	p.peer.Endpoint.SocketOptions().SetReceiveBufferSize(64<<10, true)
	p.peer.PauseReading()
	p.local.Send(sim.Endless)
	if !p.RunUntil(time.Minute, func() bool {
		last := p.Trace[len(p.Trace)-1]
		return last.From == p.peer.side && last.Window == 0
	}) {
		p.t.Fatal("the window never closed")
	}
}

func TestPeerThatVanishesBehindAZeroWindowTimesOut(t *testing.T) {
	p := setup{}.connect(t, roomy(0), advertising(0), advertising(time.Hour))
	p.shutWindow()
	p.Run(2 * time.Hour)
	p.Path.Outage(emulator.Forever)
	cut := p.Now()
	p.Run(5 * time.Minute)
	p.expectTimeout(p.sent(cut)[0].At+time.Hour, ms) // from the first probe that goes unanswered
}

func TestZeroWindowOutlivesAnOutageAndTheShortestTimeout(t *testing.T) {
	for timeout, outage := range map[time.Duration]time.Duration{time.Hour: 59 * time.Minute, time.Second: 0} {
		p := setup{}.connect(t, roomy(0), timingOutAfter(timeout), advertising(0))
		p.shutWindow()
		p.Run(10 * time.Minute)
		p.Path.Outage(outage)
		p.Run(2 * time.Hour)
		p.peer.ResumeReading()
		p.expectDelivery(p.local, p.peer, 5*time.Second)
	}
}

func TestApplicationsOwnTimeoutEndsAZeroWindow(t *testing.T) {
	p := setup{}.connect(t, roomy(0), stack.TCP{UserTimeout: time.Minute}, stack.TCP{})
	p.shutWindow()
	p.expectTimeout(p.Now()+time.Minute, time.Second)
}

func TestProbeFindsAWindowWhoseUpdateWasLost(t *testing.T) {
	for name, stock := range map[string]bool{"our receiver": false, "gVisor's receiver": true} {
		t.Run(name, func(t *testing.T) {
			c := setup{}.config(roomy(0), advertising(0), advertising(0))
			c.Server.Stock = stock
			p := setup{}.build(t, c).connect()
			p.shutWindow()
			p.Run(10 * time.Minute)
			at := p.Now()
			p.Link(p.peer.side).Outage(time.Second)
			p.peer.ResumeReading()
			if update := p.answers(at); len(update) == 0 || update[0].Window == 0 || !update[0].Dropped {
				t.Fatalf("no update was lost:%v", update)
			}
			p.expectDelivery(p.local, p.peer, 3*time.Minute)
		})
	}
}

func TestKeepAliveAbortsAtTheLaterOfItsScheduleAndTheTimeout(t *testing.T) {
	const schedule = 10*time.Minute + 3*time.Minute
	for _, timeout := range []time.Duration{2 * time.Minute, schedule - time.Second, schedule + time.Second, time.Hour} {
		t.Run(timeout.String(), func(t *testing.T) {
			everyEnd(t, func(t *testing.T, s setup) {
				p := s.connect(t, roomy(0), timingOutAfter(timeout), advertising(0))
				check(p.local.KeepAlive(10*time.Minute, time.Minute, 3))
				p.Run(25 * time.Minute)
				p.Path.Outage(emulator.Forever)
				answers := p.answers(0)
				p.expectTimeout(answers[len(answers)-1].At+roundTrip/2+max(schedule, timeout), ms)
			})
		})
	}
}

func TestKeepAliveTurnedOffInAnOutageEndsNothing(t *testing.T) {
	p := setup{}.connect(t, roomy(0), advertising(0), advertising(0))
	check(p.local.KeepAlive(time.Minute, time.Minute, 3))
	p.Path.Outage(time.Hour)
	p.Run(10 * time.Minute)
	p.local.Endpoint.SocketOptions().SetKeepAlive(false)
	p.Run(time.Hour)
	p.expectResumption()
}

// RFC 5482, 4.2.
func TestStrictKeepAliveProbesOnlyAfterTheTimeout(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		strict := stack.TCP{UTO: stack.UTO{Enabled: true, StrictKeepAlive: true}}
		p := s.connect(t, roomy(0), strict, advertising(time.Hour))
		check(p.local.KeepAlive(30*time.Second, 10*time.Second, 3))
		p.Run(90 * time.Minute)
		p.Path.Outage(emulator.Forever)
		p.Run(30*time.Minute + 10*time.Second)
		probes := p.sent(time.Second)
		if len(probes) != 2 {
			t.Fatalf("want two probes:%v", probes)
		}
		between(t, "the first probe", probes[0].At, time.Hour+roundTrip, time.Hour+2*time.Second)
		between(t, "the wait for the next", probes[1].At-probes[0].At, time.Hour+roundTrip, time.Hour+2*time.Second)
		p.expectTimeout(probes[1].At+30*time.Second, ms)
	})
}

func TestKeepAliveHoldsANATsMappingUnlessStrict(t *testing.T) {
	for _, strict := range []bool{false, true} {
		settings := advertising(time.Hour)
		settings.UTO.StrictKeepAlive = strict
		p := setup{}.connect(t, roomy(0), settings, advertising(time.Hour))
		used := p.Now()
		p.Drop(func(s sim.Segment) bool {
			if s.At-used < time.Minute {
				used = s.At
			}
			return used != s.At
		})
		check(p.local.KeepAlive(30*time.Second, 30*time.Second, 3))
		p.Run(50 * time.Minute)
		p.peer.Send(100)
		p.Run(time.Second)
		equal(t, "the flow is usable", p.local.Received() == 100, !strict)
	}
}

func TestSleepingLaptopResumesAndAVanishedClientIsReaped(t *testing.T) {
	const sleep, idle, interval, count = 60 * time.Hour, 2 * time.Hour, 75 * time.Second, 9
	s := setup{passive: true}
	p := s.build(t, s.config(roomy(0), stack.TCP{UTO: stack.UTO{Enabled: true, Max: 72 * time.Hour}}, stack.TCP{}))
	vanished := p.connect().local
	p.connect()
	check(p.peer.Configure(advertise(72 * time.Hour)))
	p.Run(time.Second)
	check(vanished.KeepAlive(idle, interval, count))
	check(p.local.KeepAlive(idle, interval, count))
	reaped := p.Now() + idle + count*interval

	p.Path.Outage(sleep)
	p.Run(sleep)
	equal(t, "the vanished client timed out", vanished.TimedOut(), true)
	between(t, "its end", vanished.EndedAt(), reaped-time.Second, reaped+time.Second)
	p.peer.Send(1)
	p.expectDelivery(p.peer, p.local, time.Second)
	p.expectResumption()
}
