package scenario

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// Timeline is what happens to the path, in order of time.
type Timeline []Event

// Event is one interruption or change of both directions of the path.
type Event struct {
	Kind Kind
	// At is when it begins, and For how long it lasts: for a handover, the gap.
	At, For time.Duration
	// To is the path after a handover or a change, and Old is what a handover
	// does with the old path's packets.
	To  emulator.Config
	Old emulator.Fate
	// Client and Server are what each end is told when it is over.
	Client, Server Notice
}

// Kind is the kind of an [Event].
type Kind uint8

const (
	// Stall holds all packets, and loses none.
	Stall Kind = iota
	// Outage loses all packets.
	Outage
	// Handover leaves the path for another.
	Handover
	// Change gives the path new parameters with no gap, and keeps its queue.
	Change
)

func (k Kind) String() string { return [...]string{"stall", "outage", "handover", "change"}[k] }

// Notice is what an end is told about its path.
type Notice uint8

const (
	// Untold leaves the end to find out by itself.
	Untold Notice = iota
	// Moved says that the path has changed.
	Moved
	// LinkUp says that the same path works again.
	LinkUp
)

// End returns when the path works again.
func (e Event) End() time.Duration { return e.At + e.For }

// ChangesPath reports whether the path after the event is To.
func (e Event) ChangesPath() bool { return e.Kind == Handover || e.Kind == Change }

// Interrupts reports whether there is a stall, an outage or a handover.
func (t Timeline) Interrupts() bool {
	return slices.ContainsFunc(t, func(e Event) bool { return e.Kind != Change })
}

// Last returns the latest event of a kind, if there is one.
func (t Timeline) Last(kind Kind) (last Event, ok bool) {
	for _, e := range t {
		if e.Kind == kind {
			last, ok = e, true
		}
	}
	return last, ok
}

// Clear returns when the last interruption is over, or zero if there is none.
func (t Timeline) Clear() time.Duration {
	var end time.Duration
	for _, e := range t {
		if e.Kind != Change {
			end = max(end, e.End())
		}
	}
	return end
}

// Play schedules the events on a path, with their times counted from now.
// The scheduler calls tell for each notice, once the path works again.
func (t Timeline) Play(s emulator.Scheduler, path *emulator.Path, tell func(Side, Notice)) error {
	if err := t.Validate(); err != nil {
		return err
	}
	start := s.Now()
	for _, e := range t {
		s.At(start+e.At, func() {
			e.apply(path)
			// A real scheduler runs late, and the path counts from the true
			// time. An end that was told too early would send into the gap.
			s.At(s.Now()+e.For, func() { e.notify(tell) })
		})
	}
	return nil
}

func (e Event) apply(path *emulator.Path) {
	switch e.Kind {
	case Stall:
		path.Stall(e.For)
	case Outage:
		path.Outage(e.For)
	case Handover:
		_ = path.Handover(e.To, e.For, e.Old) // Play has validated the new path.
	case Change:
		_ = path.Change(e.To)
	}
}

func (e Event) notify(tell func(Side, Notice)) {
	if e.Client != Untold {
		tell(Client, e.Client)
	}
	if e.Server != Untold {
		tell(Server, e.Server)
	}
}

// Validate reports the first event that cannot be played.
func (t Timeline) Validate() error {
	var previous time.Duration
	for i, e := range t {
		if err := e.validate(previous); err != nil {
			return fmt.Errorf("event %d: %w", i+1, err)
		}
		previous = e.At
	}
	return nil
}

func (e Event) validate(previous time.Duration) error {
	switch {
	case min(e.At, e.For) < 0 || max(e.At, e.For) > emulator.Forever:
		return errors.New("a time is out of range: give one from zero to 100 years")
	case e.At < previous:
		return fmt.Errorf("%v comes after an event at %v: list the events in order of time", e.At, previous)
	case e.Kind > Change:
		return errors.New("its kind is unknown: choose a stall, an outage, a handover or a change")
	case e.Old > emulator.Forward:
		return errors.New("the fate of the old packets is unknown: choose drop, drain or forward")
	case max(e.Client, e.Server) > LinkUp:
		return errors.New("a notice is unknown: tell of a move, of link-up, or of nothing")
	}
	return e.To.Validate()
}
