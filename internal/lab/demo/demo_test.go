package demo

import (
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
)

func TestMain(m *testing.M) { rebuild.Test(m) }

// The gains are taken against our own TCP, which is the stronger rival.
func TestEachExtensionGains(t *testing.T) {
	for name, c := range map[string]struct {
		example
		gains func(without, with result) bool
	}{
		"UTO keeps the download": {outage, func(without, with result) bool {
			return without.TimedOut && !without.Complete && with.Complete && with.Delivered == outage.Flows[0].Bytes
		}},
		"Eifel spares the retransmits": {spikes(), func(without, with result) bool {
			return with.Sender.Eifel.Undos > 0 && with.retransmits <= 10 && without.retransmits > 5*with.retransmits &&
				with.Goodput > without.Goodput
		}},
		"LMDR fills the new path sooner": {handover(), func(without, with result) bool {
			return with.Goodput > max(25, without.Goodput) && with.ResumedAfter < min(2*roundTrip, without.ResumedAfter)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			results, err := c.compare()
			if err != nil {
				t.Fatal(err)
			}
			if stock, without, with := results[0], results[1], results[2]; !c.gains(without, with) || !c.gains(stock, with) {
				t.Errorf("no gain:\nstock   %+v\nwithout %+v\nwith    %+v", stock, without, with)
			}
		})
	}
}

func TestRunPrintsATableForEach(t *testing.T) {
	var out strings.Builder
	if err := Run(&out); err != nil {
		t.Fatal(err)
	}
	t.Log(out.String())
	for _, want := range []string{"UTO:", "timed out after", "1.00 MB", "Eifel:", "retransmits", "stock gVisor", "without extensions", "with extensions", "LMDR:", "goodput"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the output lacks %q", want)
		}
	}
}
