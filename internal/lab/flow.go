package lab

import (
	"cmp"
	"errors"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// flow is a transfer during a run. An end is nil until it has its socket.
type flow struct {
	scenario.Flow
	// index is the flow's position in the scenario, from 0.
	index    int
	net      *sim.Net
	measured scenario.Interval
	// interruptedUntil is the end of the timeline's last interruption.
	interruptedUntil time.Duration
	// lazy is the sender's [sim.Conn.Lazy].
	lazy bool
	// history may be nil.
	history *history

	sender, receiver *sim.Conn
	// err is the first failure to set up a socket.
	err           error
	lastReadAt    time.Duration
	tally         FlowResult
	measuredBytes int64
	// The receiver asks, and the sender answers.
	askedAt  time.Duration
	answered int
	// responseSize is that of the latest request, and askedFor sums all.
	responseSize, askedFor int64
	nextResponseSize       func() int64
}

func (f *flow) schedule(s *scenario.Scenario, port uint16) error {
	l, err := f.net.Server.Listen(port)
	if err != nil {
		return err
	}
	if err := f.tune(s, scenario.Server, l.Tune); err != nil {
		return err
	}
	l.OnAccept = func(c *sim.Conn) {
		// A stock socket takes neither its listener's controller nor its buffer.
		f.err = cmp.Or(f.err, f.tune(s, scenario.Server, c.Tune))
		f.attach(scenario.Server, c)
		if f.lazy {
			l.Close() // It takes as much memory as a connection's end.
		}
	}
	f.net.At(f.Start, func() { f.err = f.dial(s, port) })
	return nil
}

func (f *flow) dial(s *scenario.Scenario, port uint16) error {
	c, err := f.net.Client.Socket()
	if err != nil {
		return err
	}
	if err := f.tune(s, scenario.Client, c.Tune); err != nil {
		return err
	}
	if err := c.Connect(port); err != nil {
		return err
	}
	f.attach(scenario.Client, c)
	return nil
}

// tune gives a socket the flow's own settings, if it has any for that end.
func (f *flow) tune(s *scenario.Scenario, side scenario.Side, set func(sim.SocketConfig) error) error {
	own := f.Overlay(side)
	if own == (scenario.Overlay{}) {
		return nil
	}
	end, err := own.Over(s.Host(side))
	if err != nil {
		return err
	}
	return set(sim.SocketConfig{TCP: end.TCP, CC: end.CC, SendBuffer: end.SendBuffer})
}

func (f *flow) attach(side scenario.Side, c *sim.Conn) {
	c.LatestOnly, c.Lazy = true, f.lazy && side == f.From
	switch {
	case side != f.From:
		f.receiver, c.OnReceive = c, f.received
		if f.Request != 0 {
			f.nextResponseSize = f.ResponseSizes()
			f.ask()
		}
	case f.Request != 0:
		f.sender, c.OnReceive = c, f.answer
	default:
		f.sender = c
		f.send()
	}
}

func (f *flow) ask() {
	if f.stopped() {
		return
	}
	f.askedAt, f.responseSize = f.net.Now(), f.nextResponseSize()
	f.askedFor += f.responseSize
	f.receiver.Send(f.Request)
}

func (f *flow) answer() {
	if f.sender.Received()/f.Request == int64(f.answered) {
		return
	}
	f.sender.Send(f.responseSize)
	f.answered++
	if f.answered == f.Requests {
		f.sender.CloseWrite()
	}
}

func (f *flow) received() {
	now, t := f.net.Now(), &f.tally
	bytes := f.receiver.Received() - t.Delivered
	t.Delivered, f.lastReadAt = t.Delivered+bytes, now
	if now > f.measured.From && now <= f.measured.To {
		f.measuredBytes += bytes
	}
	if now > f.interruptedUntil && !t.Resumed {
		t.Resumed, t.ResumedAfter = true, now-f.interruptedUntil
	}
	if f.history != nil {
		f.history.delivered(f, now, bytes)
	}
	if f.Request != 0 && t.Delivered == f.askedFor {
		wait := now - f.askedAt
		t.Responses, t.Waited, t.LongestWait = t.Responses+1, t.Waited+wait, max(t.LongestWait, wait)
		if t.Responses != f.Requests {
			f.net.After(f.Think, f.ask)
		}
	}
}

func (f *flow) result() (FlowResult, error) {
	r := f.tally
	r.Goodput = megabits(f.measuredBytes, f.measured.To-f.measured.From)
	if c := f.receiver; c != nil {
		if !c.Intact() {
			return r, errors.New("the data arrived damaged: this is a bug, please report it")
		}
		r.Complete = c.EOF() && f.Ends()
		if r.Complete {
			r.CompletedAfter = f.lastReadAt - f.Start
		}
	}
	if f.sender != nil {
		r.Sender = f.sender.Info()
	}
	for _, c := range []*sim.Conn{f.receiver, f.sender} {
		if c != nil && c.TimedOut() {
			r.TimedOut, r.TimedOutAt = true, c.EndedAt()
		}
	}
	return r, f.err
}

func megabits(bytes int64, in time.Duration) float64 { return float64(bytes) * 8 / 1e6 / in.Seconds() }
