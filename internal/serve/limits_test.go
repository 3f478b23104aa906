package serve

import (
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestClientsAreRefusedWhileTheReservesRunLow(t *testing.T) {
	var logged string
	l := must.Get(newLimits(4<<30, func(line string) { logged = line }))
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
