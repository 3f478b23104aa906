package lab

import (
	"bytes"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// lossy is a short scenario in which each run and each seed has another result.
func lossy() scenario.Scenario {
	s := scenario.Scenario{
		Path: emulator.Symmetric(2*emulator.Mbit, 40*ms, 50*ms), Flows: []scenario.Flow{{}},
		Timeline: scenario.Timeline{{Kind: scenario.Stall, At: sec, For: sec}},
		Duration: 3 * sec, Measured: scenario.Interval{To: 3 * sec},
	}
	s.Path.Up.Loss, s.Client.SendBuffer = 0.03, 64<<10
	return s
}

func reportOf(t *testing.T, e *Experiment) *Report {
	t.Helper()
	r, err := e.Run(t.Context())
	if err != nil || e.Progress() < 0.999 || e.Progress() > 1 {
		t.Fatalf("progress %v: %v", e.Progress(), err)
	}
	return r
}

func controller(name string) scenario.Variant {
	return scenario.Variant{Name: name, Label: name, Apply: func(s scenario.Scenario) scenario.Scenario {
		s.Client.CC, s.Server.CC = name, name
		return s
	}}
}

func TestOffAndOnAreTheSameWithVariantsAndSeeds(t *testing.T) {
	for baseline, sound := range []bool{false, true} {
		s := lossy()
		s.SoundBaseline = sound
		standard := compare(t, s)
		if !reflect.DeepEqual(standard.Off, standard.Runs[baseline].Outcome) || !reflect.DeepEqual(standard.On, standard.Runs[2].Outcome) ||
			reflect.DeepEqual(standard.Off, standard.Runs[1-baseline].Outcome) {
			t.Errorf("off is not just the run %q, or on is not the last", standard.Runs[baseline].Name)
		}
		s.Variants = []scenario.Variant{controller("reno")}
		own := reportOf(t, &Experiment{Scenarios: []scenario.Scenario{s}, Seed: 1, Seeds: 2}).Cases[0]
		if len(own.Runs) != 1 || !reflect.DeepEqual(own.Off, standard.Off) || !reflect.DeepEqual(own.On, standard.On) {
			t.Error("variants or seeds changed off or on")
		}
	}
}

func TestEachSeedGivesWhatItGivesAloneOnAnyNumberOfCPUs(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	experiment := func() *Report {
		return reportOf(t, &Experiment{Scenarios: []scenario.Scenario{lossy()}, Seed: 5, Seeds: 4})
	}
	serial := experiment()
	runtime.GOMAXPROCS(8)
	if !bytes.Equal(output(t, WriteJSON, serial), output(t, WriteJSON, experiment())) {
		t.Error("the report depends on the number of CPUs")
	}
	for i, got := range serial.Cases[0].Runs[0].Estimates["goodput_mbit"].Values {
		if want := rounded(play(t, lossy().Plain(), uint64(5+i)).Goodput); *got != want {
			t.Errorf("seed %d: got %v, want %v", 5+i, *got, want)
		}
	}
}

func TestNoRunIsPlayedTwice(t *testing.T) {
	standard, listed, lmdr := lossy(), lossy(), lossy()
	listed.Variants = []scenario.Variant{controller("bbr"), controller("cubic")}
	lmdr.Client.TCP.LMDR.Enabled = true
	for name, c := range map[string]struct {
		scenarios []scenario.Scenario
		captured  bool
		// seeds has the count for each trial.
		seeds []int
	}{
		"off and on are among the three":            {[]scenario.Scenario{standard}, false, []int{5, 5, 5}},
		"off needs one seed, and BBR is on":         {[]scenario.Scenario{listed}, false, []int{1, 5, 5}},
		"a sweep of an extension changes one run":   {[]scenario.Scenario{standard, lmdr}, false, []int{5, 5, 5, 5}},
		"a capture has each case at its own number": {[]scenario.Scenario{standard, lmdr}, true, []int{5, 5, 5, 5, 5, 5}},
	} {
		var seeds []int
		for _, trial := range newPlan(c.scenarios, 5, c.captured).trials {
			seeds = append(seeds, len(trial.samples))
		}
		if !slices.Equal(seeds, c.seeds) {
			t.Errorf("%s: got %v, want %v", name, seeds, c.seeds)
		}
	}
}

func TestCaptureHasEachRunOfTheFirstSeed(t *testing.T) {
	var one, several bytes.Buffer
	reportOf(t, &Experiment{Scenarios: []scenario.Scenario{lossy()}, Pcap: &one})
	r := reportOf(t, &Experiment{Scenarios: []scenario.Scenario{lossy()}, Pcap: &several, Seeds: 3})
	if !bytes.Equal(one.Bytes(), several.Bytes()) {
		t.Error("more seeds changed the capture")
	}
	for i, want := range []string{"10.1.0.0/24", "10.1.2.0/24", "10.1.1.0/24"} {
		n := want[5] - '0'
		if v := r.Cases[0].Runs[i]; v.Network != want || !bytes.Contains(one.Bytes(), []byte{10, 1, n, 1, 10, 1, n, 2}) {
			t.Errorf("%s is at %s, want packets of %s", v.Name, v.Network, want)
		}
	}
}

func TestCaptureRenumbersThePacketThatICMPQuotes(t *testing.T) {
	var file bytes.Buffer
	s := written(t, "duration: 1s\npath: {rate: 1Mbit, mtu: 1280, icmp: true}")
	reportOf(t, &Experiment{Scenarios: []scenario.Scenario{s}, Pcap: &file})
	if bytes.Contains(file.Bytes(), []byte{192, 0, 2, 1, 192, 0, 2, 2}) {
		t.Error("a header has the simulation's own addresses")
	}
}
