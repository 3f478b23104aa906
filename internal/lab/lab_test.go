package lab

import (
	"reflect"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
)

func TestMain(m *testing.M) { rebuild.Test(m) }

const (
	ms  = time.Millisecond
	sec = time.Second
)

func named(t *testing.T, name string) scenario.Scenario {
	t.Helper()
	s, ok := scenario.Named(name)
	if !ok {
		t.Fatalf("there is no scenario %q", name)
	}
	return s
}

func play(t *testing.T, s scenario.Scenario, seed uint64) Result {
	t.Helper()
	r, err := Run(s, seed)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

type number interface {
	int | uint64 | float64 | time.Duration
}

func atLeast[T number](t *testing.T, what string, got, least T) {
	t.Helper()
	if got < least {
		t.Errorf("%s: got %v, want at least %v", what, got, least)
	}
}

func atMost[T number](t *testing.T, what string, got, most T) {
	t.Helper()
	if got > most {
		t.Errorf("%s: got %v, want at most %v", what, got, most)
	}
}

func TestSeedDecidesTheResult(t *testing.T) {
	s := named(t, "flaps")
	s.Path.Up.Loss = 0.02
	first := play(t, s, 1)
	if again := play(t, s, 1); !reflect.DeepEqual(first, again) {
		t.Errorf("the same seed gave\n%+v\n%+v", first, again)
	}
	if other := play(t, s, 2); other.Goodput == first.Goodput {
		t.Errorf("another seed gave the same goodput, %v", other.Goodput)
	}
}

func TestFlowsHaveTheirOwnSenderStartAndSize(t *testing.T) {
	r := play(t, scenario.Scenario{
		Path:     emulator.Symmetric(10*emulator.Mbit, 20*ms, 0),
		Flows:    []scenario.Flow{{Bytes: 1000}, {From: scenario.Server, Start: sec, Bytes: 125_000}, {Start: sec, Bytes: 250_000}},
		Duration: 2 * sec, Measured: scenario.Interval{From: sec, To: 2 * sec},
	}, 1)
	for i, f := range r.Flows {
		if !f.Complete || f.Goodput != float64(i) || (f.Sender.Local.Port() < f.Sender.Remote.Port()) != (i == 1) {
			t.Errorf("flow %d: %+v", i+1, f)
		}
	}
	if r.Goodput != 3 || r.Waste != (Waste{}) {
		t.Errorf("goodput %v and waste %+v, want 3 and none", r.Goodput, r.Waste)
	}
}

func TestWasteIsAlsoCountedSinceTheLastHandover(t *testing.T) {
	s := named(t, "handover-down")
	s.Path, s.Client.SendBuffer = emulator.Symmetric(2*emulator.Mbit, 80*ms, 20*ms), 64<<10
	s.Timeline[0].To.Up.Queue = 0
	r := play(t, s, 1)
	atLeast(t, "drops on the old path", r.Dropped, 1)
	atMost(t, "drops at a queue without a limit", r.SinceHandover.Dropped, 0)
	atLeast(t, "resends of what the handover lost", r.SinceHandover.Resent, 1)
	atMost(t, "resends since the handover", r.SinceHandover.Resent, r.Resent-1)
}

func TestFlowThatNeverConnectsMeasuresNothing(t *testing.T) {
	s := named(t, "outage")
	s.Timeline, s.Duration = scenario.Timeline{{Kind: scenario.Outage, For: emulator.Forever}}, time.Hour
	if f := play(t, s, 1).Flows[0]; f.Delivered != 0 || f.Resumed || !f.TimedOut {
		t.Errorf("got %+v", f)
	}
}

func TestRunRefusesWhatItCannotPlay(t *testing.T) {
	for _, flows := range []int{0, scenario.MostFlows + 1} {
		s := named(t, "clean")
		s.Flows = make([]scenario.Flow, flows)
		if _, err := Run(s, 1); err == nil {
			t.Errorf("%d flows were accepted", flows)
		}
	}
}
