package duration

import (
	"testing"
	"time"
)

func TestDurationsAcceptDays(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "90s": 90 * time.Second, "3d": 72 * time.Hour, "1.5d": 36 * time.Hour, "1d2h30m": 26*time.Hour + 30*time.Minute,
	} {
		if got, err := Parse(text); err != nil || got != want {
			t.Errorf("%q = %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "5", "d", "-1s", "-1d", "1d-2h", "1d5", "1..d", "2h1d", "999999d", "36500d2000000h"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q = %v, want an error", text, got)
		}
	}
}
