package scenario

import (
	"strings"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

const (
	ms  = time.Millisecond
	sec = time.Second
)

func named(t *testing.T, name string) Scenario {
	t.Helper()
	s, ok := Named(name)
	if !ok {
		t.Fatalf("there is no scenario %q", name)
	}
	return s
}

func TestBuiltinsAreValid(t *testing.T) {
	for _, name := range []string{"clean", "spike", "reorder", "flaps", "handover-up", "handover-down", "outage", "small-mtu"} {
		s := named(t, name)
		for _, variant := range []Scenario{s, s.Plain(), s.Reversed()} {
			if err := variant.Validate(); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
	if _, ok := Named("Clean"); ok {
		t.Error("found a scenario that does not exist")
	}
}

func TestReversedTurnsFlowsAndPathsOfACopy(t *testing.T) {
	s := named(t, "handover-up")
	s.Path.Up.Loss, s.Timeline[0].To.Up.Loss = 0.1, 0.2
	r := s.Reversed()
	if e := r.Timeline[0]; r.Flows[0].From != Server || r.Path.Down.Loss != 0.1 || e.To.Down.Loss != 0.2 || e.Client != Moved {
		t.Errorf("not reversed: %+v", r)
	}
	if s.Flows[0].From != Client || s.Timeline[0].To.Up.Loss != 0.2 {
		t.Errorf("the original changed: %+v", s)
	}
}

func TestValidateNamesTheMistake(t *testing.T) {
	for want, spoil := range map[string]func(*Scenario){
		"path: up":                 func(s *Scenario) { s.Path.Up.Loss = 2 },
		"event 1: down":            func(s *Scenario) { s.Timeline[0].To.Down.Rate = -1 },
		"event 1: a time":          func(s *Scenario) { s.Timeline[0].For = -1 },
		"event 1: its kind":        func(s *Scenario) { s.Timeline[0].Kind = Change + 1 },
		"event 1: the fate":        func(s *Scenario) { s.Timeline[0].Old = emulator.Forward + 1 },
		"event 1: a notice":        func(s *Scenario) { s.Timeline[0].Server = LinkUp + 1 },
		"event 2: 1s comes after":  func(s *Scenario) { s.Timeline = append(s.Timeline, Event{At: sec}) },
		"server: stock TCP":        func(s *Scenario) { s.Server.TCP.Plain = true },
		"client: the send buffer":  func(s *Scenario) { s.Client.SendBuffer = -1 },
		"cannot measure":           func(s *Scenario) { s.Duration-- },
		"add a flow":               func(s *Scenario) { s.Flows = nil },
		"flow 1: its sender":       func(s *Scenario) { s.Flows[0].From = Server + 1 },
		"flow 1: its size":         func(s *Scenario) { s.Flows[0].Bytes = -1 },
		"flow 1: it starts at 10s": func(s *Scenario) { s.Flows[0].Start = 10 * sec },
	} {
		s := named(t, "handover-up")
		spoil(&s)
		if err := s.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
