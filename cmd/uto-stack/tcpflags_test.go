package main

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/options"
)

func parseTCPFlags(t *testing.T, args string) *tcpFlags {
	t.Helper()
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	tcp := addTCPFlags(flags)
	if err := flags.Parse(strings.Fields(args)); err != nil {
		t.Fatal(err)
	}
	return tcp
}

func TestTCPFlagsBecomeSettings(t *testing.T) {
	for args, want := range map[string]bridge.Settings{
		"":                                       {},
		"--uto 0":                                {},
		"--stock --eifel off":                    {Plain: true, Eifel: congestion.EifelOff},
		"--plain --user-timeout 30s":             {Plain: true, UserTimeout: 30 * time.Second},
		"--eifel safe --lmdr":                    {Eifel: congestion.EifelSafe, LMDR: options.LMDR{Enabled: true}},
		"--uto dont-care --uto 1h":               {UTO: options.UTO{Enabled: true, Advertise: time.Hour}},
		"--uto 1h --uto dont-care --uto-draft03": {UTO: options.UTO{Enabled: true, Draft03: true, DontCare: true}},
		"--uto 1h --uto-fixed --uto-strict-keepalive": {
			UTO: options.UTO{Enabled: true, Advertise: time.Hour, Fixed: true, StrictKeepAlive: true},
		},
		"--lmdr --lmdr-kind 25":                           {LMDR: options.LMDR{Enabled: true, Kind: 25}},
		"--lmdr --lmdr-kind 253 --lmdr-experiment 0x4C4d": {LMDR: options.LMDR{Enabled: true, Kind: 253, ExperimentID: 0x4c4d}},
		"--lmdr --lmdr-kind 254 --lmdr-experiment 010":    {LMDR: options.LMDR{Enabled: true, Kind: 254, ExperimentID: 10}},
		"--uto 1h --uto-min 2m --uto-max 3d": {
			UTO: options.UTO{Enabled: true, Advertise: time.Hour, Min: 2 * time.Minute, Max: 72 * time.Hour},
		},
	} {
		if got, err := parseTCPFlags(t, args).config(); err != nil || got.TCP != want {
			t.Errorf("%q = %+v, %v; want %+v", args, got.TCP, err, want)
		}
	}
}

func TestDoubtfulTCPFlagsWarn(t *testing.T) {
	for args, want := range map[string]string{
		"--uto 1h --uto-min 100s":         "",
		"--uto 3d --uto-max 3d":           "",
		"--uto 1h --uto-min 99s":          "--uto-min 1m39s is below",
		"--uto 20s --uto-max 20s":         "--uto-max 20s is below",
		"--uto-max 1h":                    "no effect without --uto",
		"--uto dont-care --uto-draft03":   "",
		"--uto-trust ::/0":                "--uto-trust has no effect without --uto",
		"--lmdr-kind 25":                  "--lmdr-kind has no effect without --lmdr",
		"--uto 1h --uto-peer-max ::/0=2d": "only lowers the limit",
		"--uto 3d":                        "raise --uto-max",
		"--uto 2s":                        "lower --uto-min",
		"--uto 1h --user-timeout 30s":     "--user-timeout overrides",
	} {
		got := parseTCPFlags(t, args).warnings()
		if len(got) != min(len(want), 1) || !strings.Contains(strings.Join(got, ""), want) {
			t.Errorf("%q warns %q, want %q", args, got, want)
		}
	}
}

func TestTCPFlagsBecomeAPolicy(t *testing.T) {
	got, err := parseTCPFlags(t, "--uto 1h --uto-max-long 50 --uto-max-long-per-peer 2 "+
		"--uto-peer-max 0.0.0.0/0=5m --uto-peer-max 10.1.2.3/8=1d --uto-trust 10.0.0.2/32 --uto-trust fd77::/64").config()
	prefix := netip.MustParsePrefix
	want := options.UTOPolicy{
		MaxLong: 50, MaxLongPerPeer: 2,
		PeerMax:      map[netip.Prefix]time.Duration{prefix("0.0.0.0/0"): 5 * time.Minute, prefix("10.0.0.0/8"): 24 * time.Hour},
		TrustedPeers: []netip.Prefix{prefix("10.0.0.2/32"), prefix("fd77::/64")},
	}
	if err != nil || !reflect.DeepEqual(got.UTOPolicy, want) {
		t.Errorf("got %+v, %v; want %+v", got.UTOPolicy, err, want)
	}
}

func TestTCPFlagsBecomeText(t *testing.T) {
	got, err := parseTCPFlags(t, "--lmdr --uto 1d --uto-peer-max 10.0.0.0/8=2h").text()
	if want := "uto=24h0m0s,uto-peer-max=10.0.0.0/8=2h0m0s,lmdr,cc=bbr"; got != want || err != nil {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
	for _, args := range []string{"--keepalive 1m", "--plain --lmdr"} {
		if _, err := parseTCPFlags(t, args).text(); err == nil {
			t.Errorf("%q has a text, want an error", args)
		}
	}
}

func TestStockFlagKeepsItsOldNameOutOfTheHelp(t *testing.T) {
	for _, flag := range []string{"--stock", "--plain"} {
		if got, err := parseTCPFlags(t, flag).text(); got != "cc=bbr,plain" || err != nil {
			t.Errorf("%s gives uto-runsc %q, %v; want the word that every release reads", flag, got, err)
		}
	}
	if help := parseTCPFlags(t, "").flags.FlagUsages(); !strings.Contains(help, "--stock") || strings.Contains(help, "plain") {
		t.Errorf("want --stock and not --plain in:\n%s", help)
	}
}

func TestBadTCPFlagsNameTheFix(t *testing.T) {
	for args, want := range map[string]string{
		"--uto dont-care":                                "add --uto-draft03",
		"--uto dont-care --uto-draft03 --plain":          "drop --plain or --uto",
		"--uto-max-long 0":                               "from 1 up",
		"--uto-max-long-per-peer many":                   "from 1 up",
		"--uto-peer-max 10.0.0.0/8":                      "write CIDR=DURATION",
		"--uto-peer-max 10.0.0.1=1h":                     "a prefix length",
		"--uto-peer-max 10.0.0.0/8=0":                    "above zero",
		"--uto-peer-max ::/0=1h --uto-peer-max ::1/0=2h": "give it only one",
		"--uto-trust ::ffff:10.0.0.0/104":                "such as 10.0.0.0/8",
		"--lmdr --lmdr-kind 28":                          "choose 25, 253 or 254",
		"--lmdr --lmdr-kind 253":                         "add --lmdr-experiment",
		"--lmdr --lmdr-experiment 7":                     "add --lmdr-kind",
		"--lmdr-experiment 0":                            "from 1 to 65535",
		"--lmdr-experiment 0x10000":                      "from 1 to 65535",
	} {
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		tcp := addTCPFlags(flags)
		err := flags.Parse(strings.Fields(args))
		if err == nil {
			_, err = tcp.config()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q fails with %v, want %q", args, err, want)
		}
	}
}
