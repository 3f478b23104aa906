package main

import (
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

const (
	ms   = time.Millisecond
	sec  = time.Second
	mbit = emulator.Mbit
)

// row is a path to race on.
type row struct {
	scenario.Scenario
	targets []target
	// judgedRuns, unless zero, is how often the judged sender runs by default.
	judgedRuns int
	// optional leaves it out unless -rows names it.
	optional bool
}

func (r row) String() string { return r.Name }

func rows() []row {
	clean := builtin("clean", timesBest(0.95).inEveryRun())
	clean.judgedRuns = 10
	troubled := []row{
		clean,
		builtin("spike", timesBest(0.95), atMost(retransmits, 10)),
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
	sharing := []row{
		builtin("share-deep", atLeast(share, 25), atMost(share, 70)),
		builtin("share-shallow", atLeast(share, 25), atMost(share, 70)),
	}
	models := []row{builtin("codel"), builtin("burst-loss"), builtin("packet-queue"), builtin("mtu-icmp")}
	for i := range models {
		models[i].optional = true
	}
	return slices.Concat(troubled, senderMoves, receiverMoves, radioRows(), sharing, models)
}

func radioRows() []row {
	heavyLoss := builtin("lossy")
	heavyLoss.Name, heavyLoss.Path.Up.Loss = "loss-5", 0.05

	smallBucket := builtin("policer", atLeast(goodput, 8))
	smallBucket.Name = "policer-15k"
	up, down := &smallBucket.Path.Up, &smallBucket.Path.Down
	up.Delay, down.Delay, up.Policer = ms/2, ms/2, emulator.Policer{Rate: up.Policer.Rate, Burst: 15_000}

	return []row{
		builtin("lossy", timesBest(0.95)),
		heavyLoss,
		builtin("up-lossy", atLeast(goodput, 30)),
		builtin("silent-up", timesBest(1)),
		builtin("policer", timesBest(0.95)),
		smallBucket,
		builtin("long-fat", timesBest(1.2)),
		builtin("bloat", timesBest(0.95), waitOfBBR),
	}
}

func builtin(name string, targets ...target) row {
	s, _ := scenario.Named(name)
	return row{Scenario: s, targets: targets}
}

// traced has no limit on the way back, as the trace describes one direction.
func traced(name string, trace *emulator.Trace) row {
	path := emulator.Symmetric(0, 40*ms, 0)
	path.Up.Trace, path.Up.QueuePackets = trace, 1000
	return row{targets: []target{timesBest(0.95), waitOfBBR}, Scenario: scenario.Scenario{
		Name: name, Path: path, Flows: []scenario.Flow{{From: scenario.Client}},
		Duration: 20 * sec, Measured: scenario.Interval{To: 20 * sec},
	}}
}

func (r row) hasRival() bool { return len(r.Flows) > 1 }

// receiverMoves reports whether the client, which is the mover, receives.
func (r row) receiverMoves() bool { return r.Flows[0].From == scenario.Server }

// rateAt returns the most that the path carries at a time of the run.
func (r row) rateAt(t time.Duration) emulator.Rate {
	path := r.Path
	for _, e := range r.Timeline {
		if e.At <= t && t < e.End() {
			return 0
		}
		if e.At <= t && e.ChangesPath() {
			path = e.To
		}
	}
	return [...]emulator.Params{path.Up, path.Down}[r.Flows[0].From].SustainedRate()
}
