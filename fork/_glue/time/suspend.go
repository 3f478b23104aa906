package time

import "gvisor.dev/gvisor/pkg/atomicbitops"

// cyclesBetweenChecks is well below MaxClockError on any counter of 100 MHz or more.
const cyclesBetweenChecks = 1 << 24

// lastCheck is the TSC's value when the clocks were last compared with the host's.
type lastCheck = atomicbitops.Int64

// CheckIsDue is quick. It holds too if the TSC has gone back, as it can in a suspend to RAM.
func (c *CalibratedClocks) CheckIsDue() bool {
	return uint64(int64(Rdtsc())-c.checked.Load()) > cyclesBetweenChecks
}

// Checked puts off the next check.
func (c *CalibratedClocks) Checked() { c.checked.Store(int64(Rdtsc())) }

// CompareWithHost returns the host's monotonic time and the TSC's. They have parted
// if the TSC misses that time or the date by more than calibration can correct.
func (c *CalibratedClocks) CompareWithHost() (host, counted int64, parted bool) {
	hostDate, countedDate := c.realtime.readBoth()
	host, counted = c.monotonic.readBoth()
	return host, counted, max(ReferenceNS(counted-host).Magnitude(), ReferenceNS(countedDate-hostDate).Magnitude()) >= MaxClockError
}

// readBoth ignores errors, as a read of the host's vDSO has none.
func (c *CalibratedClock) readBoth() (host, counted int64) {
	counted, _ = c.GetTime()
	reference, _ := c.ref.Syscall()
	return int64(reference), counted
}

// Recalibrate makes the clocks read the host's until they have new samples.
func (c *CalibratedClocks) Recalibrate() {
	for _, clock := range []*CalibratedClock{c.monotonic, c.realtime} {
		clock.mu.Lock()
		clock.ready = false
		clock.ref.Reset()
		clock.mu.Unlock()
	}
}
