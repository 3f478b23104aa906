package main

import (
	"slices"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/population"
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
	// toOurs has this stack receive what it sends.
	toOurs bool
	// noSACK turns SACK off in this stack, and leaves Linux's senders out.
	noSACK bool
}

const oursSuffix = "-ours"

// withOurReceiver returns the row's twin, whose targets go by Linux's results on the row itself.
func (r row) withOurReceiver() row {
	r.Name, r.toOurs = r.Name+oursSuffix, true
	return r
}

// pathName is the name of the row on which Linux's senders run.
func (r row) pathName() string {
	if r.toOurs {
		return strings.TrimSuffix(r.Name, oursSuffix)
	}
	return r.Name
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
	receiverMoves = append(receiverMoves, slowerAndLonger())
	sharing := []row{
		builtin("share-deep", atLeast(share, 25), atMost(share, 70)),
		builtin("share-shallow", atLeast(share, 25), atMost(share, 70)),
	}
	models := []row{builtin("codel"), builtin("burst-loss"), builtin("packet-queue"), builtin("mtu-icmp")}
	for i := range models {
		models[i].optional = true
	}
	return slices.Concat(troubled, senderMoves, receiverMoves, radioRows(), roughRows(), sharing, models)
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

func slowerAndLonger() row {
	r := builtin("handover-down", atMost(dropped, 1).times("cubic"), atMost(dropped, 1).times("linux-cubic"))
	r.Path, r.Timeline[0].To = emulator.Symmetric(50*mbit, 40*ms, 100*ms), emulator.Symmetric(5*mbit, 200*ms, 100*ms)
	r.Name, r.Duration, r.Measured.To = "handover-far-rx", 12*sec, 12*sec
	r.Scenario = r.Reversed()
	return r
}

func roughRows() (all []row) {
	rough := func(name string, rate emulator.Rate, roundTrip, queue time.Duration) row {
		return bulk(name, emulator.Symmetric(rate, roundTrip, queue))
	}
	jitter := rough("jitter", 20*mbit, 40*ms, 200*ms)
	jitter.Path.Up.Jitter, jitter.Path.Down.Jitter = 25*ms, 25*ms
	jitterLoss := jitter
	jitterLoss.Name, jitterLoss.Path.Up.Loss = "jitter-loss", 0.02
	wifi := rough("wifi", 60*mbit, 10*ms, 100*ms)
	wifi.Path.Up.Bunch, wifi.Path.Down.Bunch = 20*ms, 20*ms
	loss := rough("loss-10", 10*mbit, 60*ms, 100*ms)
	loss.Path.Up.Loss, loss.Path.Down.Loss = 0.1, 0.1
	thin := rough("thin-uplink", 50*mbit, 40*ms, 200*ms)
	thin.Path.Down.Rate = 400 * emulator.Kbit
	satellite := rough("satellite", 20*mbit, 600*ms, 300*ms)
	satellite.Path.Up.Loss, satellite.Duration, satellite.Measured = 0.01, 20*sec, scenario.Interval{From: 8 * sec, To: 20 * sec}
	for _, r := range []row{jitter, jitterLoss, wifi, rough("shallow", 50*mbit, 60*ms, 4*ms), loss, thin, satellite} {
		all = append(all, r, r.withOurReceiver())
	}
	noSACK := rough("no-sack", 10*mbit, 80*ms, 20*ms)
	noSACK.noSACK, noSACK.targets = true, []target{atLeast(goodput, 0.9).times("cubic")}
	return append(all, noSACK)
}

// bulk is one flow on a path, measured as those of the population are.
func bulk(name string, path emulator.Config) row {
	return row{targets: []target{timesBest(0.95)}, Scenario: scenario.Scenario{
		Name: name, Path: path, Flows: []scenario.Flow{{From: scenario.Client}},
		Duration: population.To, Measured: scenario.Interval{From: population.From, To: population.To},
	}}
}

func builtin(name string, targets ...target) row {
	s, _ := scenario.Named(name)
	return row{Scenario: s, targets: targets}
}

// traced has no limit on the way back, as the trace describes one direction.
func traced(name string, trace *emulator.Trace) row {
	path := emulator.Symmetric(0, 40*ms, 0)
	path.Up.Trace, path.Up.QueuePackets = trace, 1000
	r := bulk(name, path)
	r.targets, r.Duration, r.Measured = append(r.targets, waitOfBBR), stretch, scenario.Interval{To: stretch}
	return r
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
