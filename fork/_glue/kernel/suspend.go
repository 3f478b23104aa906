package kernel

import (
	"sync/atomic"

	sentrytime "gvisor.dev/gvisor/pkg/sentry/time"
	"gvisor.dev/gvisor/pkg/sync"
)

// gVisor counts time by the TSC, which may run on through a suspend of the host while
// CLOCK_MONOTONIC stands still. The sandbox's clock would jump ahead, and then stand still
// until the host's had caught up. So the clocks are compared before the time is read.

// suspends can be global, as a sandbox is a process of its own. It is no part of a checkpoint.
var suspends atomic.Pointer[suspendWatch]

type suspendWatch struct {
	kernel *Kernel
	clocks *sentrytime.CalibratedClocks
	// mu is held while the clocks are compared, and while the vDSO's page is written.
	mu sync.Mutex
	// counted is the nanoseconds of suspend that the sandbox's monotonic clock includes.
	counted atomic.Int64
}

func (k *Kernel) watchForSuspends() {
	if clocks, ok := k.timekeeper.clocks.(*sentrytime.CalibratedClocks); ok {
		suspends.Store(&suspendWatch{kernel: k, clocks: clocks})
	}
}

// noticeSuspend is called before the sentry reads the time, and before a task wakes.
func noticeSuspend() {
	w := suspends.Load()
	if w == nil || !w.clocks.CheckIsDue() {
		return
	}
	w.mu.Lock()
	_, parted := w.compare()
	w.mu.Unlock()
	if parted {
		// With an empty page, the vDSO asks the sentry. Write calls lockClocks.
		_ = w.kernel.vdsoParams.Write(func() vdsoParams { return vdsoParams{} }) // The next update logs a failure.
	}
	w.clocks.Checked()
}

// lockClocks is called before each write of the vDSO's page, and recalibrates the clocks after a suspend.
func lockClocks() (unlock func()) {
	w := suspends.Load()
	if w == nil {
		return func() {}
	}
	w.mu.Lock()
	if seen, parted := w.compare(); parted {
		w.clocks.Recalibrate()
		w.kernel.timekeeper.monotonicOffset += seen
		w.counted.Add(seen)
	}
	return w.mu.Unlock
}

// compare returns how far beyond the host's clock anyone may have seen the monotonic time. It must
// go on from there. A task that was running through the suspend has read the TSC in its vDSO.
func (w *suspendWatch) compare() (seen int64, parted bool) {
	host, counted, parted := w.clocks.CompareWithHost()
	t := w.kernel.timekeeper
	seen = max(0, t.monotonicLowerBound.Load()-t.monotonicOffset-host)
	if w.kernel.runningTasks.Load() > 0 {
		seen = max(seen, counted-host)
	}
	return seen, parted || seen >= int64(sentrytime.MaxClockError)
}

// countedSuspends is left out of netstack's clock, so that no connection times out in a suspend.
func countedSuspends() int64 {
	if w := suspends.Load(); w != nil {
		return w.counted.Load()
	}
	return 0
}
