package scenario

import (
	"fmt"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

func TestEachModelIsSwitchedOnAndOff(t *testing.T) {
	s, err := Load("testdata/models.yaml")
	if err != nil {
		t.Fatal(err)
	}
	want := emulator.Params{
		Rate: 2 * emulator.Mbit, Delay: 20 * ms, QueuePackets: 100, MTU: 1280, ICMP: true, Loss: 0.015, LossBurst: 2.5,
		CoDel:   emulator.CoDel{Enabled: true, Target: 10 * ms, Interval: 200 * ms},
		Policer: emulator.Policer{Rate: 1500 * emulator.Kbit, BurstTime: 100 * ms},
	}
	expect := func(got emulator.Params) {
		t.Helper()
		if got != want {
			t.Errorf("got %+v\nwant %+v", got, want)
		}
	}
	expect(s.Path.Up)
	want.Loss, want.LossBurst = 0, 0
	want.GilbertElliott = emulator.GilbertElliott{P: 0.01, R: 0.25, LossBad: 0.5, LossGood: 0.005}
	expect(s.Path.Down)

	want.QueuePackets, want.QueueBytes, want.ICMP = 0, 150_000, false
	want.Policer.BurstTime, want.Policer.Burst = 0, 15_000
	want.GilbertElliott = emulator.GilbertElliott{P: 0.25, R: 0.75, LossBad: 1}
	expect(s.Timeline[0].To.Up)

	want.QueueBytes, want.Queue, want.CoDel.Enabled, want.Policer.Rate, want.MTU = 0, 50*ms, false, 0, 0
	want.GilbertElliott = emulator.GilbertElliott{}
	expect(s.Timeline[1].To.Up)

	want.Queue, want.Policer.Rate = 0, emulator.Mbit
	expect(s.Timeline[2].To.Up)
	if over := s.Timeline.Clear(); over != 2100*ms || s.Timeline[2:].Interrupts() {
		t.Errorf("a change counts as an interruption: the last ends at %v", over)
	}
}

func TestEachModelCanBeSwept(t *testing.T) {
	for _, text := range []string{
		"path.queue=10p,20KB", "path.aqm=codel,drop-tail", "path.codel-target=1ms,2ms", "path.codel-interval=1s,2s",
		"path.policer=1Mbit,2Mbit", "timeline.1.change.policer=1Mbit,none", "path.policer-burst=1s,2KB", "path.up.loss-burst=2,none", "path.down.gilbert-elliott.r=1%,2%",
		"path.mtu=1400,none", "path.icmp=true,false", "timeline.1.change.rate=1Mbit,3Mbit",
	} {
		sweep, _ := ParseSweep(text)
		all, err := sweepFile("testdata/models.yaml", sweep)
		if err != nil || all[0].Path == all[1].Path && all[0].Timeline[0] == all[1].Timeline[0] {
			t.Errorf("%s changes nothing: %v", text, err)
		}
	}
}

func TestBadModelsGetFileLineAndCause(t *testing.T) {
	t.Chdir(t.TempDir())
	for keys, cause := range map[string]string{
		"queue: 100":                         "such as 100p",
		"queue: 0p":                          "from 1p",
		"queue: 1.5p":                        "whole number",
		"queue: 1KB":                         "from 1500B",
		"aqm: red":                           "codel, drop-tail",
		"codel-target: 0s":                   "above zero",
		"codel-interval: 1s":                 "add aqm: codel",
		"policer: 1Mbit":                     "give a policer-burst",
		"loss-burst: 4":                      "no loss",
		"icmp: true":                         "no MTU",
		"policer: 1MB":                       "20Mbit, or none",
		"policer-burst: 1s":                  "no policer",
		"policer-burst: 10p":                 "such as 125KB",
		"policer: 1Mbit, policer-burst: 1ms": "holds 125 bytes",
		"loss-burst: 0.5":                    "from 1 up",
		"loss: 90%, loss-burst: 4":           "at most 80%",
		"gilbert-elliott: 1%":                "loss-bad, loss-good, p, r",
		"gilbert-elliott: {r: 1%}":           "has no p",
		"gilbert-elliott: {p: 0.1}":          "such as 0.5%",
		"gilbert-elliott: {p: 1%}, loss: 1%": "sets the loss",
		"icmp: 1280":                         "true or false",
	} {
		save(t, "s", "version: 1\nduration: 9s\npath: {rate: 1Mbit}\ntimeline:\n- {at: 1s, change: {"+keys+"}}")
		_, err := Load("s")
		if got := fmt.Sprint(err); !strings.HasPrefix(got, "s:5:") || !strings.Contains(got, cause) {
			t.Errorf("%s: got %v, want line 5 and %q", keys, err, cause)
		}
	}
}

func TestPolicerBoundsTheWork(t *testing.T) {
	if _, err := scenariosOf(t, "version: 1\nduration: 20s\npath: {rate: 100Gbit, policer: 10Mbit, policer-burst: 100ms}", Sweep{}); err != nil {
		t.Error(err)
	}
}
