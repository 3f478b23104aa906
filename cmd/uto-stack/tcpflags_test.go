package main

import (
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
		"":                           {},
		"--uto 0":                    {},
		"--plain --eifel off":        {Plain: true, Eifel: congestion.EifelOff},
		"--plain --user-timeout 30s": {Plain: true, UserTimeout: 30 * time.Second},
		"--eifel safe --lmdr":        {Eifel: congestion.EifelSafe, LMDR: options.LMDR{Enabled: true}},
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
		"--uto 1h --uto-min 100s":     "",
		"--uto 3d --uto-max 3d":       "",
		"--uto 1h --uto-min 99s":      "--uto-min 1m39s is below",
		"--uto 20s --uto-max 20s":     "--uto-max 20s is below",
		"--uto-max 1h":                "no effect without --uto",
		"--uto 3d":                    "raise --uto-max",
		"--uto 2s":                    "lower --uto-min",
		"--uto 1h --user-timeout 30s": "--user-timeout overrides",
	} {
		got := parseTCPFlags(t, args).warnings()
		if len(got) != min(len(want), 1) || !strings.Contains(strings.Join(got, ""), want) {
			t.Errorf("%q warns %q, want %q", args, got, want)
		}
	}
}
