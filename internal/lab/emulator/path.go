// Package emulator carries packets over an imperfect path of two directions.
//
// It has no clock, goroutine or lock. A [Scheduler] drives it, in virtual or in
// real time, and the caller keeps all calls and callbacks from overlapping.
package emulator

import (
	"math/rand/v2"
	"time"
)

// Scheduler is the emulator's source of time.
type Scheduler interface {
	// Now returns the time since some fixed moment.
	Now() time.Duration
	// At calls f once Now has reached t, and never before At has returned.
	At(t time.Duration, f func())
}

// Path is the two directions between a client and a server.
type Path struct{ Up, Down *Link }

// New returns an empty path. The same seed and input give the same output.
func New(s Scheduler, c Config, seed uint64) (*Path, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	up, down := newLink(s, c.Up, rand.NewPCG(seed, 1)), newLink(s, c.Down, rand.NewPCG(seed, 2))
	up.back, down.back = down, up
	return &Path{up, down}, nil
}

// Change gives both directions new parameters with no gap. See [Link.SetParams].
func (p *Path) Change(to Config) error {
	if err := to.Validate(); err != nil {
		return err
	}
	p.Up.change(to.Up)
	p.Down.change(to.Down)
	return nil
}

// Stall holds the packets of both directions for d. See [Link.Stall].
func (p *Path) Stall(d time.Duration) {
	p.Up.Stall(d)
	p.Down.Stall(d)
}

// Outage loses the packets of both directions for d. See [Link.Outage].
func (p *Path) Outage(d time.Duration) {
	p.Up.Outage(d)
	p.Down.Outage(d)
}

// Fate is what a handover does with the packets on the old path, as section 3
// of draft-swami-tcp-lmdr-07 lists the cases.
type Fate uint8

const (
	// Drop loses them, and those sent in the gap.
	Drop Fate = iota
	// Drain lets them finish their journey, so that the new path's packets may
	// overtake them. Those sent in the gap are lost.
	Drain
	// Forward keeps them, and those sent in the gap. When the new path opens
	// they reach its queue in one burst.
	Forward
)

// Handover leaves the path now, and opens the one described by to after gap.
func (p *Path) Handover(to Config, gap time.Duration, old Fate) error {
	if err := to.Validate(); err != nil {
		return err
	}
	p.Up.handover(to.Up, gap, old)
	p.Down.handover(to.Down, gap, old)
	return nil
}
