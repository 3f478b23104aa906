package watch

import (
	"errors"
	"time"
)

const (
	// quietPeriod without a change ends a burst.
	quietPeriod = 100 * time.Millisecond
	// longestBurst keeps a host that is never quiet from hiding its moves.
	longestBurst = time.Second
)

// errInterrupted means that the state changed while it was being read.
var errInterrupted = errors.New("the dump was interrupted")

// source is a host's network state.
type source interface {
	// changed reports whether the state may have changed since the last call.
	// If it may wait, it does so until the answer is yes.
	changed(wait bool) (bool, error)
	snapshot() (snapshot, error)
}

// follow reports the host's events until the source fails. Notifications only
// say when to look, so it does not matter how many of them are lost.
func follow(host source, report func(Event)) error {
	var paths tracker
	state, err := host.snapshot()
	if errors.Is(err, errInterrupted) {
		state, err = settle(host)
	}
	if err != nil {
		return err
	}
	paths.update(state)
	for {
		if _, err := host.changed(true); err != nil {
			return err
		}
		state, err = settle(host)
		if err != nil {
			return err
		}
		if event := paths.update(state); event != nothing {
			report(event)
		}
	}
}

// settle returns the state at the end of the burst that is under way.
func settle(host source) (snapshot, error) {
	limit := time.Now().Add(longestBurst)
	for {
		// Sleeping lets a storm of notifications cost one wake-up a period.
		time.Sleep(quietPeriod)
		overdue := !time.Now().Before(limit)
		if !overdue {
			if busy, err := host.changed(false); err != nil {
				return snapshot{}, err
			} else if busy {
				continue
			}
		}
		state, err := host.snapshot()
		if errors.Is(err, errInterrupted) {
			continue
		}
		if err != nil || overdue {
			return state, err
		}
		// A snapshot takes several dumps, and may hold half of the next burst.
		if torn, err := host.changed(false); err != nil || !torn {
			return state, err
		}
	}
}
