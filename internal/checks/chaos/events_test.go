package chaos

import (
	"fmt"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

const (
	maxEvents = 14
	// longestPlainOutage keeps all outages together well within the retries.
	longestPlainOutage = 30 * time.Second
	// longestStall is longer than the retries last. A peer that answers window
	// probes is alive, however long it stalls (RFC 9293, 3.8.6.1).
	longestStall = 40 * time.Minute
)

// scheduleEvents returns the time by which all are over. Only the long outage,
// if there is one, may end the connection.
func (s *storm) scheduleEvents() (over time.Duration) {
	events, endsInLongOutage := s.IntN(maxEvents), s.oneIn(5)
	if endsInLongOutage {
		events /= 3 // Otherwise most transfers would be over before it.
	}
	at := s.net.Now()
	for range events {
		at += spread(s, time.Millisecond, 3*time.Second)
		lasts := s.scheduleEvent(at, sim.Side(s.IntN(2)))
		over = max(over, at+lasts)
		if s.oneIn(2) {
			at += lasts
		}
	}
	if endsInLongOutage {
		over = max(over, s.scheduleLongOutage(at+spread(s, time.Millisecond, 3*time.Second)))
	}
	return max(over, s.apps[sim.Client].finishAt, s.apps[sim.Server].finishAt)
}

// lengths picks the length of an outage, and that of a reader's stall.
func (s *storm) lengths() (outage, stall time.Duration) {
	share := s.patience / (2 * maxEvents)
	outage, stall = longestPlainOutage, longestStall
	if s.hasTimeout(sim.Client) && s.hasTimeout(sim.Server) {
		outage = share
	}
	if s.config.Client.TCP.UserTimeout != 0 || s.config.Server.TCP.UserTimeout != 0 {
		stall = share // An application's own timeout also ends the wait for a window.
	}
	return spread(s, 10*time.Millisecond, outage), spread(s, time.Second, stall)
}

// scheduleEvent returns how long the event lasts.
func (s *storm) scheduleEvent(at time.Duration, side sim.Side) time.Duration {
	host, app, path := s.hostOf(side), s.apps[side], s.net.Path
	outage, stall := s.lengths()
	gap := min(outage, 10*time.Second)
	stallReaders := func(apps ...*application) {
		for _, a := range apps {
			a.stall()
			s.net.After(stall, a.resume)
		}
	}
	handover := func(told bool) {
		to := s.path(s.oneIn(2))
		s.logf("the new path is %+v", to)
		s.fail(path.Handover(to, gap, emulator.Fate(s.IntN(3))))
		if told {
			s.net.After(gap, host.Moved)
		}
	}
	events := []struct {
		name  string
		lasts time.Duration
		start func()
	}{
		{"the path stalls", gap, func() { path.Stall(gap) }},
		{"outage", outage, func() { path.Outage(outage) }},
		{"one-way outage", outage, func() { s.net.Link(side).Outage(outage) }},
		{"outage, then link-up", outage, func() {
			path.Outage(outage)
			s.net.After(outage, host.LinkUp)
		}},
		{"handover", gap, func() { handover(true) }},
		{"handover, untold", gap, func() { handover(false) }},
		{"moves", 0, host.Moved},
		{"both move", 0, func() {
			s.net.Client.Moved()
			s.net.Server.Moved()
		}},
		{"stops reading", stall, func() { stallReaders(app) }},
		{"both stop reading", stall, func() { stallReaders(app, app.peer()) }},
		{"resizes", 0, app.resizeReceiveBuffer},
		{"resizes", 0, app.resizeSendBuffer},
		{"changes its settings", 0, func() { s.reconfigure(app) }},
	}
	e := events[s.IntN(len(events))]
	s.net.At(at, func() {
		s.logf("%v: %s, for %v", side, e.name, e.lasts)
		e.start()
	})
	return e.lasts
}

func (s *storm) reconfigure(a *application) {
	if a.closed {
		return
	}
	s.fail(a.Configure(func(t *bridge.Settings) {
		t.UTO.Enabled, t.UTO.Advertise = true, s.timeout()
		t.Eifel = stack.EifelMode(s.IntN(4))
	}))
}

// scheduleLongOutage plans an outage, of one direction or both, that is longer
// than most timeouts. It returns its end.
func (s *storm) scheduleLongOutage(from time.Duration) time.Duration {
	longest := mostRetryTime
	if s.hasTimeout(sim.Client) || s.hasTimeout(sim.Server) {
		longest = 4 * s.patience
	}
	lasts := spread(s, longest/4, 3*longest)
	s.longOutage.from, s.longOutage.to = from, from+lasts
	cut := [][]sim.Side{{sim.Client}, {sim.Server}, {sim.Client, sim.Server}, {sim.Client, sim.Server}}[s.IntN(4)]
	s.net.At(from, func() {
		s.logf("long outage from %v, for %v", cut, lasts)
		for _, side := range cut {
			s.net.Link(side).Outage(lasts)
		}
		for _, a := range s.apps {
			a.timeouts[0] = a.Info().UTO.Effective
		}
	})
	// Moves must neither lengthen nor shorten the connection's life.
	if host := s.hostOf(sim.Side(s.IntN(2))); s.oneIn(3) {
		notice, every := []func(){host.Moved, host.LinkUp}[s.IntN(2)], spread(s, lasts/100, lasts/4)
		for at := from + every; at < from+lasts; at += every {
			s.net.At(at, notice)
		}
	}
	s.net.At(from+lasts, func() {
		for _, a := range s.apps {
			a.timeouts[1] = a.Info().UTO.Effective
			if err := a.checkNotOverdue(from + lasts); err != nil && !a.ended {
				s.fail(fmt.Errorf("%v: %w\n%v", a.side, err, a))
			}
		}
	})
	return from + lasts
}
