package demo

import (
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
)

func TestMain(m *testing.M) { rebuild.Test(m) }

func TestEachExtensionGains(t *testing.T) {
	for name, c := range map[string]struct {
		exhibit
		gains func(plain, extended result) bool
	}{
		"UTO keeps the download": {outage, func(plain, extended result) bool {
			return plain.TimedOut && !plain.Complete && extended.Complete && extended.Delivered == outage.Flows[0].Bytes
		}},
		"Eifel spares the resends": {spikes(), func(plain, extended result) bool {
			return extended.Sender.Eifel.Undos > 0 && extended.resent <= 10 && plain.resent > 5*extended.resent &&
				extended.Goodput > plain.Goodput
		}},
		"LMDR fills the new path": {handover(), func(plain, extended result) bool {
			return extended.Goodput > 25 && extended.Goodput > 5*plain.Goodput && extended.ResumedAfter < 2*roundTrip
		}},
	} {
		t.Run(name, func(t *testing.T) {
			plain, extended, err := c.compare()
			if err != nil {
				t.Fatal(err)
			}
			if !c.gains(plain, extended) {
				t.Errorf("no gain:\nplain    %+v\nextended %+v", plain, extended)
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
	for _, want := range []string{"UTO:", "timed out after", "1.00 MB", "Eifel:", "segments resent", "LMDR:", "goodput"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the output lacks %q", want)
		}
	}
}
