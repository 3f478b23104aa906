package main

import (
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/race"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

const (
	ms   = time.Millisecond
	sec  = time.Second
	mbit = emulator.Mbit

	// headStart lets the rival of a shared path finish its slow start alone.
	headStart = 2 * sec
)

// row is a path to race on.
type row struct {
	scenario.Scenario
	changes []race.Change
	rival   bool
	targets []target
	// judgedRuns, unless zero, is how often the judged sender runs by default.
	judgedRuns int
}

func (r row) String() string { return r.Name }

func rows() []row {
	clean := builtin("clean", timesBest(0.95).inEveryRun())
	clean.judgedRuns = 10
	troubled := []row{
		clean,
		builtin("spike", timesBest(0.95), atMost(resent, 10)),
		builtin("reorder", timesBest(0.95)),
		builtin("flaps", timesBest(0.9)),
	}
	senderMoves := []row{
		builtin("handover-up", atLeast(goodput, 38)),
		builtin("handover-down", timesBest(0.9), atMost(dropped, 40)),
		builtin("outage", atMost(resume, 0.2)),
		builtin("small-mtu", atLeast(goodput, 30), atMost(resume, 2)),
	}
	var receiverMoves []row
	for _, r := range senderMoves {
		r.Scenario = r.Reversed()
		r.Name += "-rx"
		receiverMoves = append(receiverMoves, r)
	}
	return slices.Concat(troubled, senderMoves, receiverMoves, radioRows(), []row{shared("share-deep", 200*ms), shared("share-shallow", 30*ms)})
}

func radioRows() []row {
	upLossy := builtin("handover-up", atLeast(goodput, 30))
	upLossy.Name, upLossy.Timeline[0].To.Up.Loss = "up-lossy", 0.005

	silentUp := steady("silent-up", emulator.Symmetric(2*mbit, 80*ms, 100*ms), 5*sec, 8*sec, timesBest(1))
	silentUp.changes = []race.Change{{At: 5 * sec, To: emulator.Symmetric(50*mbit, 80*ms, 100*ms)}}

	return []row{
		lossy("lossy", 0.01, timesBest(0.95)),
		lossy("loss-5", 0.05),
		upLossy,
		silentUp,
		policed("policer", 40*ms, 125_000, timesBest(0.95)),
		policed("policer-15k", ms, 15_000, atLeast(goodput, 8)),
		steady("long-fat", emulator.Symmetric(100*mbit, 200*ms, 100*ms), 0, 8*sec, timesBest(1.2)),
		steady("bloat", emulator.Symmetric(10*mbit, 50*ms, 2*sec), 4*sec, 14*sec, timesBest(0.95), waitOfBBR),
	}
}

func builtin(name string, targets ...target) row {
	s, _ := scenario.Named(name)
	return row{Scenario: s, targets: targets}
}

func steady(name string, path emulator.Config, from, to time.Duration, targets ...target) row {
	return row{targets: targets, Scenario: scenario.Scenario{
		Name: name, Path: path, Flows: []scenario.Flow{{From: scenario.Client}},
		Duration: to, Measured: scenario.Interval{From: from, To: to},
	}}
}

func shared(name string, queue time.Duration) row {
	r := steady(name, emulator.Symmetric(20*mbit, 40*ms, queue), 10*sec, 30*sec, atLeast(share, 25), atMost(share, 70))
	r.rival, r.Flows[0].Start = true, headStart
	return r
}

func lossy(name string, loss float64, targets ...target) row {
	path := emulator.Symmetric(20*mbit, 80*ms, 100*ms)
	path.Up.Loss = loss
	return steady(name, path, 2*sec, 12*sec, targets...)
}

func policed(name string, roundTrip time.Duration, burst int, targets ...target) row {
	path := emulator.Symmetric(100*mbit, roundTrip, 100*ms)
	path.Up.Policer = emulator.Policer{Rate: 10 * mbit, Burst: burst}
	return steady(name, path, 2*sec, 12*sec, targets...)
}

// traced has no limit on the way back, as the trace describes one direction.
func traced(name string, trace *emulator.Trace) row {
	path := emulator.Symmetric(0, 40*ms, 0)
	path.Up.Trace, path.Up.QueuePackets = trace, 1000
	return steady(name, path, 0, 20*sec, timesBest(0.95), waitOfBBR)
}

// receiverMoves reports whether the client, which is the mover, receives.
func (r row) receiverMoves() bool { return r.Flows[0].From == scenario.Server }

// rateAt returns the most that the path carries at a time of the run.
func (r row) rateAt(t time.Duration) emulator.Rate {
	path := r.Path
	for _, e := range r.Timeline {
		if e.At <= t && t < e.End() {
			return 0
		}
		if e.At <= t && e.Kind == scenario.Handover {
			path = e.To
		}
	}
	for _, c := range r.changes {
		if c.At <= t {
			path = c.To
		}
	}
	data := [...]emulator.Params{path.Up, path.Down}[r.Flows[0].From]
	if data.Policer.Rate != 0 {
		return data.Policer.Rate
	}
	return data.MeanRate()
}
