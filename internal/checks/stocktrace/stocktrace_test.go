package stocktrace

import (
	"cmp"
	"encoding/json"
	"maps"
	"os"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
	"github.com/uto-stack/uto-stack/stack"
)

func TestMain(m *testing.M) { rebuild.Test(m) }

func TestWithEverythingOffTracesEqualUnpatchedGVisors(t *testing.T) {
	// Where the fork is not made from go.mod's gVisor, the Makefile names a workspace that selects the same one.
	env := []string{"GOWORK=" + cmp.Or(os.Getenv("STOCK_GOWORK"), "off")}
	out, err := gotool.Run(t.Context(), ".", env, "run", "-trimpath", "-buildvcs=false", "./record")
	if err != nil {
		t.Fatal(err)
	}
	var stock Recording
	if err := json.Unmarshal([]byte(out), &stock); err != nil {
		t.Fatal(err)
	}
	if want := len(troubles) * len(variants) * seeds; stock.Patched || len(stock.Traces) != want {
		t.Fatalf("got %d traces, patched %t; want %d from unpatched gVisor", len(stock.Traces), stock.Patched, want)
	}

	for name, host := range map[string]sim.HostConfig{"plain": {TCP: stack.TCP{Plain: true}}, "never extended": {Stock: true}} {
		t.Run(name, func(t *testing.T) {
			for run, trace := range mustTrace(t, host) {
				if got, want := firstDifference(trace, stock.Traces[run]); got != want {
					t.Errorf("%s:\n     fork %s\nunpatched %s", run, got, want)
				}
			}
		})
	}
	t.Run("the extensions would show", func(t *testing.T) {
		if maps.Equal(mustTrace(t, sim.HostConfig{}), stock.Traces) {
			t.Error("the traces are the same with the new loss recovery on")
		}
	})
}

func mustTrace(t *testing.T, host sim.HostConfig) map[string]string {
	t.Helper()
	traces, err := Traces(host)
	if err != nil {
		t.Fatal(err)
	}
	return traces
}

// firstDifference returns the first lines that differ, or two empty ones.
func firstDifference(a, b string) (lineA, lineB string) {
	for lineA == lineB && (a != "" || b != "") {
		lineA, a, _ = strings.Cut(a, "\n")
		lineB, b, _ = strings.Cut(b, "\n")
	}
	if lineA == lineB {
		return "", ""
	}
	return lineA, lineB
}
