package main

import (
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

func TestEachStepChangesWhoIsToldAndWhoIsLinux(t *testing.T) {
	for _, want := range []struct {
		row, sender string
		notice      scenario.Notice
		linux       [2]bool
		lmdr        bool
	}{
		{"outage", "eifel", scenario.Untold, [2]bool{false, true}, false},
		{"outage", "full", scenario.Moved, [2]bool{false, true}, true},
		{"outage-rx", "linux", scenario.Untold, [2]bool{true, true}, false},
		{"outage-rx", "told", scenario.Moved, [2]bool{}, false},
		{"outage-rx", "full", scenario.Moved, [2]bool{}, true},
		{"wifi-ours", "full", 0, [2]bool{}, true},
		{"wifi-ours", "linux", 0, [2]bool{true, true}, false},
		{"small-mtu", "full", scenario.Moved, [2]bool{false, true}, true},
		{"small-mtu-rx", "full", scenario.Moved, [2]bool{}, true},
	} {
		lines, err := plan(rows(), want.row, want.sender, 1)
		if err != nil {
			t.Fatal(err)
		}
		r := lines[0].race(0)
		if s := r.Scenario; len(s.Timeline) > 0 && s.Timeline[0].Client != want.notice || r.Linux != want.linux || s.Server.TCP.LMDR.Enabled != want.lmdr {
			t.Errorf("got %+v, want %+v", r, want)
		}
	}
}

func TestUnknownNamesGetTheChoices(t *testing.T) {
	if _, err := plan(rows(), "spiky", "", 0); err == nil || !strings.Contains(err.Error(), "spike,") {
		t.Errorf("an unknown row gave %v", err)
	}
	if _, err := plan(rows(), "", "bsd", 0); err == nil || !strings.Contains(err.Error(), "linux,") {
		t.Errorf("an unknown sender gave %v", err)
	}
}

func TestDefaultSendersAndTheirCongestionControl(t *testing.T) {
	lines, err := plan(rows(), "lossy", "", 0)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, l := range lines {
		got = append(got, l.sender.name+"="+l.race(0).Scenario.Client.CC)
	}
	if want := "linux-cubic=cubic linux-bbr=bbr full="; strings.Join(got, " ") != want {
		t.Errorf("got %v, want %s", got, want)
	}
}

func TestEveryRowIsValidAndSomeAreOptional(t *testing.T) {
	usual, _ := plan(rows(), "", "plain", 0)
	all, err := plan(rows(), "all", "plain", 0)
	if err != nil || len(all) != len(rows()) || len(usual) != len(all)-4 {
		t.Fatalf("there are %d rows, and %d by default: %v", len(all), len(usual), err)
	}
	for _, l := range all {
		if err := l.race(0).Scenario.Validate(); err != nil || l.sender.name != "stock" {
			t.Errorf("%q with %s: %v", l.row, l.sender, err)
		}
	}
}
