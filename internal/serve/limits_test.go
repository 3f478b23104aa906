package serve

import (
	"runtime"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestClientsAreRefusedWhileTheReservesRunLow(t *testing.T) {
	var logged string
	l := must.Get(newLimits(4<<30, 0, func(line string) { logged = line }))
	defer l.close()
	admit, most := l.admit("expose 80", 1), l.memory.reserves.Size()*3/4

	l.memory.reserves.Take(most)
	if _, ok := admit(nil); ok || !strings.Contains(logged, "reserves: raise --max-memory") {
		t.Errorf("admitted: %v, and the log says %q", ok, logged)
	}
	l.memory.reserves.Release(most)
	if _, ok := admit(nil); !ok {
		t.Error("refused, though the reserves are empty again")
	}
}

func TestHeapThatNoRelayHoldsRefusesNoClient(t *testing.T) {
	l := must.Get(newLimits(64<<20, 0, func(string) {}))
	defer l.close()
	others := make([]byte, 40<<20)
	runtime.GC()
	if _, err := l.take(1); err != nil {
		t.Error(err)
	}
	runtime.KeepAlive(others)
}
