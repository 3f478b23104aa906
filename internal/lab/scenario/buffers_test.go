package scenario

import (
	"fmt"
	"strings"
	"testing"
)

func TestOnlyLargeRunsWriteLazilyAndTooLargeOnesAreRefused(t *testing.T) {
	for _, c := range []struct{ path, flow, want string }{
		{"rate: 100Mbit", "count: 256", "eager"},
		{"rate: 100Mbit", "count: 10000, size: 1KB", "eager"},
		{"rate: 100Mbit", "count: 257", "lazy"},
		{"rate: 100Mbit", "count: 10000", "lazy"},
		{"rate: 100Mbit", "count: 10000, size: 50KB, from: server", "lazy"},
		{"rate: 10Gbit, delay: 1ms, queue: 10ms", "count: 10000", "lazy"},
		{"rate: 10Gbit, delay: 1ms, queue: 10ms", "count: 10000, delay: 500ms", "refused"},
		{"rate: 10Gbit, delay: 1ms", "count: 10000", "refused"},
		{"rate: 100Mbit", "count: 10000, client: {send-buffer: 110KiB}", "refused"},
	} {
		all, err := scenariosOf(t, fmt.Sprintf("version: 1\nduration: 10s\npath: {%s}\nflows: [{%s}]", c.path, c.flow), Sweep{})
		got := "eager"
		switch {
		case strings.Contains(fmt.Sprint(err), "would buffer"):
			got = "refused"
		case err != nil:
			t.Fatal(err)
		case all[0].WritesLazily():
			got = "lazy"
		}
		if got != c.want {
			t.Errorf("%s with %s is %s, want %s", c.flow, c.path, got, c.want)
		}
	}
}
