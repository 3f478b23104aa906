// Package scenario describes experiments: a path, what happens to it, the two
// ends and their flows. It knows neither gVisor nor a clock, so the same
// scenario plays in virtual and in real time.
package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/options"
)

// Scenario is one experiment. Its times count from the start of the run, when
// the client dials.
type Scenario struct {
	Name string
	// Summary says in one line what happens.
	Summary        string
	Path           emulator.Config
	Timeline       Timeline
	Client, Server End
	// Flows may stand for several each, until [Scenario.Drawn] lists them.
	Flows    []Flow
	Duration time.Duration
	// Measured is the part of the run over which goodput is taken.
	Measured Interval
	// SoundBaseline makes [Scenario.Off] keep our loss recovery.
	SoundBaseline bool
	// Variants is nil unless the file lists its own. See [Scenario.Runs].
	Variants []Variant
}

// Side names one end of the path.
type Side uint8

// The two ends. The path's Up direction leads from the client to the server.
const (
	Client Side = iota
	Server
)

// Other returns the opposite end.
func (s Side) Other() Side { return 1 - s }

func (s Side) String() string {
	if s == Client {
		return "client"
	}
	return "server"
}

// End is the settings of one host. The zero value is the library's default.
type End struct {
	TCP       bridge.Settings
	UTOPolicy options.UTOPolicy
	// CC names the congestion control. Empty means the default.
	CC string
	// SendBuffer, unless zero, is the size of each socket's, in bytes.
	SendBuffer int
}

// Flow is a transfer, on a connection of its own that the client opens.
type Flow struct {
	// Name, unless empty, labels the flow in a report.
	Name string
	// From is the end that sends.
	From Side
	// Start is when the client dials.
	Start time.Duration
	// Stop, unless zero, is when the application begins no more: no flow of its
	// Arrivals, no request, and no write of an endless transfer.
	Stop     time.Duration
	Arrivals Arrivals
	// Bytes is the size of the transfer. Zero means that it never ends.
	Bytes int64
	// Sizes, if set, is where sizes are drawn from. Until then Bytes is their mean.
	Sizes        *Sizes
	responseSeed uint64
	// Rate, unless zero, is that at which the application writes.
	Rate emulator.Rate
	// Request, unless zero, is the size of a request that the other end sends.
	// Bytes is then that of each response, and Think the pause after it.
	Request int64
	Think   time.Duration
	// Requests is their number. Zero means that they never end.
	Requests int
	// Delay is added to the path's, in each direction.
	Delay time.Duration
	// Client and Server change the hosts' settings for this flow's sockets.
	Client, Server Overlay
}

// Ends reports whether the flow has a last byte.
func (f Flow) Ends() bool { return f.Bytes != 0 && (f.Request == 0 || f.Requests != 0) }

// Writes returns the size and the spacing of the writes that keep to the flow's
// rate. They are whole segments, and as few as leave a millisecond between writes.
func (f Flow) Writes() (size int64, interval time.Duration) {
	const segment = packetSize - headerSize
	size = (int64(f.Rate)/8000 + segment - 1) / segment * segment
	size = max(size, segment)
	return size, time.Duration(size * 8 * int64(time.Second) / int64(f.Rate))
}

// Interval is a stretch of a run.
type Interval struct{ From, To time.Duration }

// withEnds returns the scenario with a change to all the settings that it
// has. The change comes on top of the flows' own settings too.
func (s Scenario) withEnds(change func(*End)) Scenario {
	return s.withSides(func(_ Side, end *End) { change(end) })
}

// withSides is [Scenario.withEnds] for a change that depends on the side.
func (s Scenario) withSides(change func(Side, *End)) Scenario {
	changed := func(o Overlay, side Side) Overlay {
		end, err := o.Over(s.Host(side))
		if o == (Overlay{}) || err != nil { // Validate reports the error.
			return o
		}
		change(side, &end)
		return Overlay{whole: &end}
	}
	s.Flows = slices.Clone(s.Flows)
	for i := range s.Flows {
		f := &s.Flows[i]
		f.Client, f.Server = changed(f.Client, Client), changed(f.Server, Server)
	}
	change(Client, &s.Client)
	change(Server, &s.Server)
	return s
}

// Reversed returns the scenario with its flows, and the directions of its
// paths, turned round. The same end is told, so a moving sender becomes a
// moving receiver. The hosts keep their settings, and a flow's own turn with
// it: what it gave its sender is still its sender's.
func (s Scenario) Reversed() Scenario {
	s.Flows, s.Timeline = slices.Clone(s.Flows), slices.Clone(s.Timeline)
	for i := range s.Flows {
		f := &s.Flows[i]
		f.From, f.Client, f.Server = f.From.Other(), f.Server, f.Client
	}
	turn := func(c *emulator.Config) { c.Up, c.Down = c.Down, c.Up }
	turn(&s.Path)
	for i := range s.Timeline {
		turn(&s.Timeline[i].To)
	}
	return s
}

// Marks reports whether a queue marks packets for ECN at some time.
func (s Scenario) Marks() bool {
	marks := func(c emulator.Config) bool { return c.Up.CoDel.Marks() || c.Down.CoDel.Marks() }
	return marks(s.Path) || slices.ContainsFunc(s.Timeline, func(e Event) bool { return marks(e.To) })
}

// Validate reports the first part that cannot be used.
func (s Scenario) Validate() error {
	if err := s.Path.Validate(); err != nil {
		return fmt.Errorf("path: %w", err)
	}
	if err := s.Timeline.Validate(); err != nil {
		return err
	}
	for side, end := range []End{s.Client, s.Server} {
		if err := end.validate(); err != nil {
			return fmt.Errorf("%v: %w", Side(side), err) //nolint:gosec // There are two.
		}
	}
	if err := s.Measured.validate(s.Duration); err != nil {
		return err
	}
	if len(s.Flows) == 0 {
		return errors.New("there is nothing to measure: add a flow")
	}
	for i, f := range s.Flows {
		if err := f.validate(s); err != nil {
			return fmt.Errorf("flow %d: %w", i+1, err)
		}
	}
	return nil
}

func (e End) validate() error {
	if e.SendBuffer < 0 {
		return errors.New("the send buffer is negative: give a size, or zero for the default")
	}
	return cmp.Or(e.TCP.UTO.Validate(), e.TCP.LMDR.Validate(), e.TCP.Validate(), e.UTOPolicy.Validate())
}

func (f Flow) validate(s Scenario) error {
	switch {
	case f.From > Server:
		return errors.New("its sender is unknown: choose the client or the server")
	case f.Bytes < 0:
		return errors.New("its size is negative: give a positive one, or zero for no end")
	case f.Request != 0 && (f.Request < 0 || f.Bytes == 0):
		return errors.New("a request or its response has no size: give both, such as request: 200B and size: 20KB")
	case f.Start < 0 || f.Start >= s.Duration:
		return fmt.Errorf("it starts at %v in a run of %v: start it within the run", f.Start, s.Duration)
	case f.Stop != 0 && f.Stop <= f.Start:
		return fmt.Errorf("it starts at %v and stops at %v: stop it later", f.Start, f.Stop)
	case f.Rate != 0 && f.Request != 0:
		return errors.New("its requests decide when it writes: remove rate, and space them with think")
	case f.Delay < 0:
		return errors.New("its delay is negative: give a positive one, or zero for none")
	}
	for _, side := range []Side{Client, Server} {
		if err := f.Overlay(side).validate(s.Host(side)); err != nil {
			return fmt.Errorf("%v: %w", side, err)
		}
	}
	return nil
}

func (m Interval) validate(duration time.Duration) error {
	if m.From < 0 || m.To <= m.From || m.To > duration {
		return fmt.Errorf("cannot measure from %v to %v in a run of %v: choose an interval within the run", m.From, m.To, duration)
	}
	return nil
}
