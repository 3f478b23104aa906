package lab

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// Meter measures the TCP traffic of real hosts from the packets on a path. It trusts
// no host's own counters, so its figures mean the same for every TCP.
type Meter struct {
	// Only, if set, limits the meter to the segments that it accepts.
	Only func(from, to netip.AddrPort) bool

	scenario scenario.Scenario
	clock    emulator.Scheduler
	links    [2]*emulator.Link
	clear    time.Duration
	// directions has the totals of what each side sends.
	directions  [2]*history
	connections []*connection
	open        map[[2]netip.AddrPort]*connection

	waste, atHandover Waste
	// waits are those in the queues during the measured interval, and earlyWaits those before it.
	waits, earlyWaits histogram
	capture           *capture
	stopped           bool
}

// NewMeter starts to measure a path whose clock stands at zero. It keeps the taps that the
// path has. Like the path, it must be used only from the clock's callbacks, or while the clock stands.
func NewMeter(s scenario.Scenario, clock emulator.Scheduler, path *emulator.Path) *Meter {
	m := &Meter{
		scenario: s, clock: clock, links: [2]*emulator.Link{path.Up, path.Down},
		clear: s.Timeline.Clear(), open: map[[2]netip.AddrPort]*connection{},
	}
	for _, from := range []scenario.Side{scenario.Client, scenario.Server} {
		link := m.links[from]
		tap, queued := link.Tap, link.Queued
		link.Tap = func(e emulator.Event, packet []byte) {
			if tap != nil {
				tap(e, packet)
			}
			m.see(from, e, packet)
		}
		link.Queued = func(packet []byte, wait time.Duration) {
			if queued != nil {
				queued(packet, wait)
			}
			m.queued(from, packet, wait)
		}
		m.directions[from] = &history{duration: s.Duration, from: from, marks: []Mark{}}
		m.directions[from].followCapacity(clock, link)
	}
	last, ok := s.Timeline.Last(scenario.Handover)
	if ok {
		clock.At(last.At, func() { m.atHandover = m.waste })
	}
	return m
}

// Waste returns the counts so far.
func (m *Meter) Waste() Waste { return m.waste }

func (m *Meter) see(from scenario.Side, e emulator.Event, packet []byte) {
	if m.stopped {
		return
	}
	now := m.clock.Now()
	s, isTCP := parseSegment(packet)
	if m.Only != nil && !m.Only(s.from, s.to) {
		return
	}
	if m.capture != nil && e == [...]emulator.Event{emulator.Sent, emulator.Delivered}[from] {
		m.capture.writeReal(now, packet, s)
	}
	if e == emulator.Dropped {
		m.waste.Dropped++
	}
	if !isTCP || e != emulator.Sent && e != emulator.Delivered {
		return
	}
	c := m.connectionOf(from, s, e == emulator.Sent)
	if c == nil {
		return
	}
	own := &c.streams[from]
	if e == emulator.Delivered {
		m.delivered(c, from, own.arrived(s))
		return
	}
	if s.hasAck {
		m.delivered(c, from.Other(), c.streams[from.Other()].acknowledged(s.ack))
	}
	offset, resent := own.sent(s)
	if s.length == 0 {
		return
	}
	points := &own.fresh
	if resent {
		points = &own.resent
		m.waste.Resent++
		c.retransmits++
	}
	points.add(m.directions[from].part(now, slots), Point{seconds(now), float64(offset)})
}

// connectionOf returns nil for a segment that was on its way before the meter started.
func (m *Meter) connectionOf(from scenario.Side, s segment, entering bool) *connection {
	key := [2]netip.AddrPort{s.from, s.to}
	if from == scenario.Server {
		key = [2]netip.AddrPort{s.to, s.from}
	}
	c := m.open[key]
	if entering && (c == nil || c.streams[from].isReopenedBy(s)) {
		c = new(connection)
		m.open[key], m.connections = c, append(m.connections, c)
	}
	return c
}

func (m *Meter) delivered(c *connection, from scenario.Side, bytes int64) {
	if bytes == 0 {
		return
	}
	now, direction := m.clock.Now(), m.directions[from]
	i := direction.part(now, goodputIntervals)
	direction.total[i] += bytes
	c.streams[from].volumes[i] += bytes
	if now > m.scenario.Measured.From && now <= m.scenario.Measured.To {
		c.measuredBytes += bytes
	}
	if now > m.clear && c.resumedAfter == 0 {
		c.resumedAfter = now - m.clear
	}
}

func (m *Meter) queued(from scenario.Side, packet []byte, wait time.Duration) {
	s, _ := parseSegment(packet)
	if m.stopped || s.length == 0 || m.Only != nil && !m.Only(s.from, s.to) {
		return
	}
	now := m.clock.Now()
	if now <= m.scenario.Measured.From {
		m.earlyWaits.add(wait)
	} else if now <= m.scenario.Measured.To {
		m.waits.add(wait)
	}
	m.directions[from].queued(from, now, wait)
}

// Stop ends the run at the clock's time. Its flows are the connections that carried
// data, the largest first. A run that ends before the measured interval is measured whole.
func (m *Meter) Stop() Outcome {
	m.stopped = true
	end, timeline := m.clock.Now(), m.scenario.Timeline
	measured, waits := m.scenario.Measured, &m.waits
	measured.To = min(measured.To, end)
	early := end <= measured.From
	if early {
		measured.From, waits = 0, &m.earlyWaits
	}
	flows := slices.DeleteFunc(m.connections, func(c *connection) bool { return c.delivered() == 0 })
	slices.SortStableFunc(flows, func(a, b *connection) int { return cmp.Compare(b.delivered(), a.delivered()) })
	o := Outcome{
		Retransmits: m.waste.Resent, Resent: m.waste.Resent, Dropped: m.waste.Dropped,
		Flows: len(flows), QueueWait: waits.percentiles(), PerFlow: []FlowOutcome{},
		RealTime:    &RealTime{Duration: seconds(end), MeasuredFrom: seconds(measured.From), MeasuredTo: seconds(measured.To)},
		interrupted: timeline.Interrupts() && end > m.clear,
	}
	if m.scenario.Marks() {
		o.Marked = new(m.links[0].Counters().Marked + m.links[1].Counters().Marked)
	}
	var resumes []time.Duration
	for i, c := range flows {
		if early {
			c.measuredBytes = c.delivered()
		}
		f := FlowOutcome{
			Label: fmt.Sprint("connection ", i+1), Delivered: c.delivered(), Retransmits: c.retransmits,
			Goodput: rounded(megabits(c.measuredBytes, max(measured.To-measured.From, 1))),
		}
		if len(flows) <= mostSingleFlows {
			f.GoodputSeries = m.directions[c.sender()].ratesUntil(end, &c.streams[c.sender()].volumes)
		}
		o.PerFlow, o.Goodput, o.Delivered = append(o.PerFlow, f), rounded(o.Goodput+f.Goodput), o.Delivered+f.Delivered
		if o.interrupted && c.resumedAfter > 0 {
			resumes = append(resumes, c.resumedAfter)
		}
	}
	o.Resumed = len(resumes)
	if o.Resumed > 0 {
		// Not the median, as a program may keep a connection idle for as long as it likes.
		o.ResumedAfter = new(seconds(slices.Min(resumes)))
	}
	last, ok := timeline.Last(scenario.Handover)
	if ok && last.At <= end {
		o.DroppedSinceHandover = new(m.waste.Dropped - m.atHandover.Dropped)
	}
	o.Series = m.series(append(flows, new(connection))[0], end)
	return o
}

// series follows the larger direction of a connection. The wire does not show a sender's state.
func (m *Meter) series(c *connection, end time.Duration) Series {
	h, s := m.directions[c.sender()], &c.streams[c.sender()]
	h.fresh, h.resent = s.fresh, s.resent
	if end < goodputIntervals*h.interval() {
		unfinished := &h.capacity[end/h.interval()]
		*unfinished = m.links[c.sender()].Capacity()
		for _, bytes := range h.capacity[:end/h.interval()] {
			*unfinished -= bytes
		}
	}
	series := h.series()
	series.Goodput, series.TotalGoodput, series.Capacity = h.ratesUntil(end, &s.volumes), h.ratesUntil(end, &h.total), h.ratesUntil(end, &h.capacity)
	return series
}

// ratesUntil is [history.rates] for a run that may have ended early.
func (h *history) ratesUntil(end time.Duration, v *volumes) []Point {
	whole := min(int(end/h.interval()), goodputIntervals)
	points, rest := h.rates(v)[:whole], end-time.Duration(whole)*h.interval()
	if whole < goodputIntervals && rest > 0 {
		points = append(points, Point{seconds(end), rounded(megabits(v[whole], rest))})
	}
	return points
}
