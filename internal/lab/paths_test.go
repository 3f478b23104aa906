package lab

import (
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// otherPath is unlike those of the built-in scenarios. Its events and bounds
// are in round trips and shares of its rate.
type otherPath struct {
	rate      emulator.Rate
	roundTrip time.Duration
	cc        string
}

func eachOtherPath(t *testing.T, test func(*testing.T, otherPath)) {
	t.Helper()
	for name, p := range map[string]otherPath{
		"near":      {rate: 20 * emulator.Mbit, roundTrip: 15 * ms},
		"Reno":      {rate: 8 * emulator.Mbit, roundTrip: 50 * ms, cc: "reno"},
		"CUBIC":     {rate: 8 * emulator.Mbit, roundTrip: 50 * ms, cc: "cubic"},
		"slow":      {rate: emulator.Mbit, roundTrip: 200 * ms},
		"satellite": {rate: 2 * emulator.Mbit, roundTrip: 600 * ms},
	} {
		t.Run(name, func(t *testing.T) { test(t, p) })
	}
}

// config has a queue of one bandwidth-delay product.
func (p otherPath) config(rate emulator.Rate) emulator.Config {
	return emulator.Symmetric(rate, p.roundTrip, p.roundTrip)
}

// settled is when a flow has left slow start well behind.
func (p otherPath) settled() time.Duration { return 25 * p.roundTrip }

// meeting returns a scenario that is measured over 40 round trips after an event.
func (p otherPath) meeting(e scenario.Event) scenario.Scenario {
	e.At = p.settled()
	end := scenario.End{CC: p.cc}
	end.TCP.LMDR.Enabled = true
	measured := scenario.Interval{From: e.End(), To: e.End() + 40*p.roundTrip}
	return scenario.Scenario{
		Path: p.config(p.rate), Timeline: scenario.Timeline{e}, Client: end, Server: end,
		Flows: []scenario.Flow{{}}, Duration: measured.To, Measured: measured,
	}
}

// share is the goodput as a part of what full segments could carry.
func (p otherPath) share(r Result) float64 {
	const payload = 1448.0 / 1500
	return r.Goodput * 1e6 / (payload * float64(p.rate))
}

func TestStallOnOtherPaths(t *testing.T) {
	t.Parallel()
	eachOtherPath(t, func(t *testing.T, p otherPath) {
		s := p.meeting(scenario.Event{Kind: scenario.Stall, For: sec + 8*p.roundTrip})
		eachRole(t, s, func(t *testing.T, s scenario.Scenario) {
			r := play(t, s, 1)
			atLeast(t, "timeouts", r.Flows[0].Sender.Timeouts, 1)
			atLeast(t, "share of the rate", p.share(r), 0.9)
			atMost(t, "resends beyond the queue's drops", r.Resent-r.Dropped, 10)
		})
	})
}

func TestReorderingOnOtherPaths(t *testing.T) {
	t.Parallel()
	eachOtherPath(t, func(t *testing.T, p otherPath) {
		s := p.meeting(scenario.Event{})
		s.Path.Up.Reorder, s.Path.Up.ReorderDelay = 0.01, p.roundTrip/3
		eachRole(t, s, func(t *testing.T, s scenario.Scenario) {
			eachSeed(t, s, 2, func(t *testing.T, r Result) { atLeast(t, "share of the rate", p.share(r), 0.8) })
		})
	})
}

func TestFlapOnOtherPaths(t *testing.T) {
	t.Parallel()
	eachOtherPath(t, func(t *testing.T, p otherPath) {
		flap := scenario.Event{Kind: scenario.Outage, For: sec + 4*p.roundTrip}
		s := p.meeting(flap)
		// Nobody is told, so the back-off may add as much again.
		s.Duration += flap.For
		s.Measured = scenario.Interval{From: flap.For + s.Measured.From, To: s.Duration}
		eachRole(t, s, func(t *testing.T, s scenario.Scenario) {
			r := play(t, s, 1)
			resumesWithin(t, r, flap.For+3*p.roundTrip)
			atLeast(t, "share of the rate", p.share(r), 0.7)
		})
	})
}

func TestHandoverOnOtherPaths(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		oldPercent emulator.Rate
		old        emulator.Fate
	}{
		"up, dropped": {10, emulator.Drop}, "up, drained": {10, emulator.Drain}, "up, forwarded": {10, emulator.Forward},
		"down, dropped": {400, emulator.Drop}, "down, drained": {400, emulator.Drain},
	} {
		t.Run(name, func(t *testing.T) {
			eachOtherPath(t, func(t *testing.T, p otherPath) {
				s := p.meeting(scenario.Event{Kind: scenario.Handover, For: 300 * ms, To: p.config(p.rate), Old: c.old, Client: scenario.Moved})
				s.Path = p.config(p.rate * c.oldPercent / 100)
				// Slow start overshoots by up to what the path and its queue hold.
				holds := int(2 * p.roundTrip.Seconds() * float64(p.rate) / 8 / 1500)
				eachRole(t, s, func(t *testing.T, s scenario.Scenario) {
					r := play(t, s, 1)
					resumesWithin(t, r, 3*p.roundTrip)
					atLeast(t, "share of the rate", p.share(r), 0.75)
					atMost(t, "dropped at the new queue", r.SinceHandover.Dropped, holds*3/2+10)
				})
			})
		})
	}
}

func TestOutageOnOtherPaths(t *testing.T) {
	t.Parallel()
	for name, notice := range map[string]scenario.Notice{"move": scenario.Moved, "link-up": scenario.LinkUp} {
		t.Run(name, func(t *testing.T) {
			eachOtherPath(t, func(t *testing.T, p otherPath) {
				s := p.meeting(scenario.Event{Kind: scenario.Outage, For: time.Minute, Client: notice})
				eachRole(t, s, func(t *testing.T, s scenario.Scenario) {
					r := play(t, s, 1)
					resumesWithin(t, r, 3*p.roundTrip)
					atLeast(t, "share of the rate", p.share(r), 0.65)
				})
			})
		})
	}
}
