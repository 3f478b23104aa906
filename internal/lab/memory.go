package lab

import (
	"os"
	"runtime"
	"runtime/debug"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// tightHeap is how far the heap of a large run may outgrow its live data, in
// percent. Go's default of 100 would double the memory that it needs.
const tightHeap = 5

// tightenHeap makes the garbage collector run often during a run so large that
// it plays alone, unless the user has set GOGC. Call restore after that run.
func tightenHeap(s scenario.Scenario) (restore func()) {
	if s.Memory() < sharedMemory || os.Getenv("GOGC") != "" {
		return func() {}
	}
	before := debug.SetGCPercent(tightHeap)
	return func() {
		// The next run must find the memory free. gVisor's pools take two collections to empty.
		runtime.GC()
		runtime.GC()
		debug.SetGCPercent(before)
	}
}
