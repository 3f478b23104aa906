package lab

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// roles has the sender as the end that is told, against both kinds of peer, and
// the receiver as that end.
func roles(s scenario.Scenario) map[string]scenario.Scenario {
	plainPeer := s
	plainPeer.Server = s.Plain().Server
	return map[string]scenario.Scenario{"sender": s, "plain-peer": plainPeer, "receiver": s.Reversed()}
}

func eachRole(t *testing.T, s scenario.Scenario, test func(*testing.T, scenario.Scenario)) {
	t.Helper()
	for name, s := range roles(s) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, s)
		})
	}
}

// seededRuns holds a func() (Result, error) for each scenario and seed, so that
// the targets and the table of results share their runs.
var seededRuns sync.Map

// playSeed adds some jitter for every seed but 0, as real paths have. On a path
// that leaves nothing to chance, a seed would change only ports and sequence numbers.
func playSeed(t *testing.T, s scenario.Scenario, seed uint64) Result {
	t.Helper()
	if seed > 0 {
		s.Path.Up.Jitter, s.Path.Down.Jitter = ms/2, ms/2
	}
	run, _ := seededRuns.LoadOrStore(fmt.Sprintf("%#v %d", s, seed), sync.OnceValues(func() (Result, error) { return Run(s, seed) }))
	r, err := run.(func() (Result, error))()
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func eachSeed(t *testing.T, s scenario.Scenario, seeds uint64, judge func(*testing.T, Result)) {
	t.Helper()
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := playSeed(t, s, seed)
			t.Logf("%.2f Mbit/s, %+v, since the handover %+v, resumed after %v", r.Goodput, r.Waste, r.SinceHandover, r.Flows[0].ResumedAfter)
			judge(t, r)
		})
	}
}

func resumesWithin(t *testing.T, r Result, most time.Duration) {
	t.Helper()
	if !r.Flows[0].Resumed {
		t.Error("the flow never resumed")
	}
	atMost(t, "time to resume", r.Flows[0].ResumedAfter, most)
}

// Linux's goodput in Mbit/s, measured in real time. On flaps it ranges from 0.6 to 0.9.
const linuxFlaps, linuxHandoverUp = 0.75, 3.4

func TestTargets(t *testing.T) {
	t.Parallel()
	for name, target := range map[string]struct {
		seeds uint64
		judge func(*testing.T, Result)
	}{
		// Four in each of three roles make more than the ten runs that are asked.
		"clean": {4, func(t *testing.T, r Result) { atLeast(t, "goodput", r.Goodput, 46) }},
		"spike": {3, func(t *testing.T, r Result) {
			atLeast(t, "goodput", r.Goodput, 9.4)
			atMost(t, "resent", r.Resent, 10)
		}},
		"reorder":     {3, func(t *testing.T, r Result) { atLeast(t, "goodput", r.Goodput, 18.5) }},
		"flaps":       {5, func(t *testing.T, r Result) { atLeast(t, "goodput", r.Goodput, linuxFlaps) }},
		"handover-up": {3, func(t *testing.T, r Result) { atLeast(t, "goodput", r.Goodput, 10*linuxHandoverUp) }},
		"handover-down": {3, func(t *testing.T, r Result) {
			atLeast(t, "goodput", r.Goodput, 1.6)
			atMost(t, "dropped at the new queue", r.SinceHandover.Dropped, 40)
		}},
		"outage": {3, func(t *testing.T, r Result) { resumesWithin(t, r, 200*ms) }},
		"small-mtu": {2, func(t *testing.T, r Result) {
			atLeast(t, "goodput", r.Goodput, 30)
			resumesWithin(t, r, 2*sec)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			eachRole(t, named(t, name), func(t *testing.T, s scenario.Scenario) { eachSeed(t, s, target.seeds, target.judge) })
		})
	}
}

// These share the runs of the table of results. A bound that depends on Linux
// comes from its better sender, measured in real time.
func TestTargetsOfRadioAndSharedPaths(t *testing.T) {
	t.Parallel()
	goodput := func(least float64) func(*testing.T, Result) {
		return func(t *testing.T, r Result) { atLeast(t, "goodput", r.Goodput, least) }
	}
	fair := func(t *testing.T, r Result) {
		atLeast(t, "the share", r.Flows[0].Goodput/r.Goodput, 0.25)
		atMost(t, "the share", r.Flows[0].Goodput/r.Goodput, 0.7)
	}
	for name, judge := range map[string]func(*testing.T, Result){
		"lossy": goodput(0.95 * 18.6), "up-lossy": goodput(30), "silent-up": goodput(19.2), "policer": goodput(0.95 * 9.68),
		"long-fat": goodput(1.2 * 55.9), "bloat": goodput(0.95 * 9.65), "share-deep": fair, "share-shallow": fair,
		"roaming": func(t *testing.T, r Result) { resumesWithin(t, r, 500*ms) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			eachSeed(t, named(t, name), 2, judge)
		})
	}
}

// A full queue of 3 s can push the RTO beyond the spikes. In these cases it cannot.
func TestSpikesThatOutlastTheTimer(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*scenario.Scenario){
		"small send buffer": func(s *scenario.Scenario) { s.Client.SendBuffer, s.Server.SendBuffer = 512<<10, 512<<10 },
		"early in the flow": func(s *scenario.Scenario) {
			const earlier = 2300 * ms
			for i := range s.Timeline {
				s.Timeline[i].At -= earlier
			}
			s.Duration -= earlier
			s.Measured = scenario.Interval{From: s.Timeline[0].At, To: s.Duration}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := named(t, "spike")
			change(&s)
			eachRole(t, s, func(t *testing.T, s scenario.Scenario) {
				eachSeed(t, s, 2, func(t *testing.T, r Result) {
					sender := r.Flows[0].Sender
					atLeast(t, "timeouts", sender.Timeouts, 1)
					atLeast(t, "undos", sender.Eifel.Undos, 1)
					atLeast(t, "goodput", r.Goodput, 9.4)
					atMost(t, "resent", r.Resent, 10)
				})
			})
		})
	}
}
