package scenario

import (
	"fmt"
	"strings"
	"testing"
)

func swept(name, text string) ([]Scenario, error) {
	sweep, err := ParseSweep(text)
	if err != nil {
		return nil, err
	}
	return sweepFile(name, sweep)
}

func TestSweepChangesOnlyItsKey(t *testing.T) {
	for text, holds := range map[string]func(first, second Scenario) bool{
		"path.down.loss=0%,2%":    func(a, b Scenario) bool { return a.Path.Down.Loss == 0 && b.Path.Down.Loss == 0.02 },
		"path.delay=1s,2s":        func(a, b Scenario) bool { return b.Path.Up.Delay == 2*sec && a.Path.Up.ReorderDelay == 40*ms },
		"timeline.1.stall=1s, 3s": func(a, b Scenario) bool { return a.Timeline[0].For == sec && b.Timeline[0].For == 3*sec },
		"client.cc=cubic,reno": func(a, b Scenario) bool {
			return a.Client.CC == "cubic" && b.Client.CC == "reno" && b.Client.TCP.LMDR.Enabled
		},
		"flows.1.count=1,9": func(a, b Scenario) bool { return len(a.Flows) == 2 && len(b.Flows) == 10 },
	} {
		if all, err := swept("testdata/v1.yaml", text); err != nil || !holds(all[0], all[1]) {
			t.Errorf("%s: got %+v, %v", text, all, err)
		}
	}
}

func TestSweepRefuses(t *testing.T) {
	for text, want := range map[string]string{
		"path.loss":           "write KEY=",
		"path.loss=1%,x":      `--sweep path.loss=x: bad loss`,
		"path.los=1%":         "no key of a path",
		"path.rate.up=1Mbit":  "holds one value",
		"timeline.4.stall=1s": `no entry "4"`,
		"duration=9h,9h":      "limit of 100 million", // Each alone is within it.
	} {
		if _, err := swept("spike", text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestTwoSweepsGiveEachPair(t *testing.T) {
	f, err := Open("clean")
	if err != nil {
		t.Fatal(err)
	}
	delays, losses := Sweep{"path.delay", []string{"1s", "2s"}}, Sweep{"path.loss", []string{"0%", "50%", "100%"}}
	all, err := f.Scenarios(delays, losses)
	var got []string
	for _, s := range all {
		got = append(got, fmt.Sprint(s.Path.Up.Delay, s.Path.Up.Loss))
	}
	if text := strings.Join(got, ","); err != nil || text != "1s 0,1s 0.5,1s 1,2s 0,2s 0.5,2s 1" {
		t.Errorf("got %s, %v", text, err)
	}
	for want, second := range map[string]Sweep{"two different keys": delays, "102 cases": {"path.loss", make([]string, 51)}} {
		_, err := f.Scenarios(delays, second)
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
