package scenario

import (
	"time"

	"github.com/uto-stack/uto-stack/internal/emulator"
)

const (
	ms  = time.Millisecond
	sec = time.Second
)

// Builtins returns the scenarios that have names. In each the client sends one
// bulk flow, and is the end that moves. Both ends have LMDR on.
func Builtins() []Scenario {
	reordering := path(20, 200*ms)
	reordering.Up.Reorder, reordering.Up.ReorderDelay = 0.01, 30*ms
	all := []Scenario{{
		Name: "clean", Summary: "50 Mbit/s, and no trouble",
		Path: path(50, 100*ms), Measured: Interval{2 * sec, 6 * sec},
	}, {
		Name: "spike", Summary: "20 Mbit/s; the link holds all packets for 1.5 s, three times",
		Path: path(20, 3*sec), Measured: Interval{3 * sec, 12 * sec},
		Timeline: thrice(Stall, 1500*ms),
	}, {
		Name: "reorder", Summary: "20 Mbit/s; 1% of the data is 30 ms late",
		Path: reordering, Measured: Interval{2 * sec, 12 * sec},
	}, {
		Name: "flaps", Summary: "2 Mbit/s; all is lost for 1 s, three times, and nobody is told",
		Path: path(2, 100*ms), Measured: Interval{3 * sec, 12 * sec},
		Timeline: thrice(Outage, sec),
	}, {
		Name: "handover-up", Summary: "a move from 2 to 50 Mbit/s, with a gap of 0.5 s",
		Path: path(2, 100*ms), Measured: Interval{5500 * ms, 8500 * ms},
		Timeline: moveTo(path(50, 100*ms)),
	}, {
		Name: "handover-down", Summary: "a move from 50 to 2 Mbit/s, with a gap of 0.5 s",
		Path: path(50, 100*ms), Measured: Interval{5500 * ms, 8500 * ms},
		Timeline: moveTo(path(2, 100*ms)),
	}, {
		Name: "outage", Summary: "2 Mbit/s; all is lost for 20 s, and then the mover is told",
		// The run is long enough for a sender that waits out its back-off.
		Path: path(2, 100*ms), Measured: Interval{23 * sec, 43 * sec},
		Timeline: Timeline{{Kind: Outage, At: 3 * sec, For: 20 * sec, Client: Moved}},
	}}
	for i := range all {
		s := &all[i]
		s.Flows, s.Duration = []Flow{{From: Client}}, s.Measured.To
		s.Client.TCP.LMDR.Enabled, s.Server.TCP.LMDR.Enabled = true, true
	}
	return all
}

// Named returns the built-in scenario of that name, if there is one.
func Named(name string) (Scenario, bool) {
	for _, s := range Builtins() {
		if s.Name == name {
			return s, true
		}
	}
	return Scenario{}, false
}

func path(megabits emulator.Rate, queue time.Duration) emulator.Config {
	return emulator.Symmetric(megabits*emulator.Mbit, 80*ms, queue)
}

func thrice(kind Kind, length time.Duration) (t Timeline) {
	for _, at := range []time.Duration{3 * sec, 6 * sec, 9 * sec} {
		t = append(t, Event{Kind: kind, At: at, For: length})
	}
	return t
}

func moveTo(to emulator.Config) Timeline {
	return Timeline{{Kind: Handover, At: 5 * sec, For: 500 * ms, To: to, Old: emulator.Drop, Client: Moved}}
}
