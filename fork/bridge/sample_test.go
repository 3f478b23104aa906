package bridge

import (
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/options"
)

// settingsSamples are the lines of testdata/settings-v1.txt. Together they set every key of that release.
var settingsSamples = []Config{
	{TCP: Settings{Plain: true}},
	{TCP: Settings{UTO: options.UTO{Enabled: true, DontCare: true, Draft03: true}}},
	{
		TCP: Settings{
			UTO: options.UTO{
				Enabled: true, Advertise: time.Hour, Min: 1500 * time.Millisecond, Max: 72 * time.Hour, Fixed: true, StrictKeepAlive: true,
			},
			UserTimeout: 30 * time.Second,
			Eifel:       congestion.EifelSafe,
			LMDR:        options.LMDR{Enabled: true, Kind: 253, ExperimentID: 7},
		},
		UTOPolicy: options.UTOPolicy{
			MaxLong: 9, MaxLongPerPeer: 2,
			PeerMax:      map[netip.Prefix]time.Duration{netip.MustParsePrefix("10.0.0.0/8"): 2 * time.Hour},
			InterfaceMax: map[string]time.Duration{"eth0": time.Minute},
			TrustedPeers: []netip.Prefix{netip.MustParsePrefix("fd77::/64")},
		},
		CongestionControl: "reno",
	},
}

// Users have settings like the sample, which the first release wrote: never change it.
func TestSettingsOfTheFirstReleaseKeepTheirMeaning(t *testing.T) {
	sample, err := os.ReadFile("testdata/settings-v1.txt")
	lines := strings.Fields(string(sample))
	if err != nil || len(lines) != len(settingsSamples) {
		t.Fatalf("the sample has %d lines: %v", len(lines), err)
	}
	for i, want := range settingsSamples {
		if got, err := ParseConfig(lines[i]); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\nreads as %#v, %v", lines[i], got, err)
		}
	}
}
