package tcpip

import "time"

// These add and subtract monotonic times as integers, because gVisor's way through
// time.Time is slow. On overflow ok is false, and gVisor's code runs and saturates.

func (mt MonotonicTime) plus(d time.Duration) (sum MonotonicTime, ok bool) {
	sum.nanoseconds = mt.nanoseconds + int64(d)
	return sum, (sum.nanoseconds > mt.nanoseconds) == (d > 0)
}

func (mt MonotonicTime) minus(u MonotonicTime) (d time.Duration, ok bool) {
	difference := mt.nanoseconds - u.nanoseconds
	return time.Duration(difference), (difference < mt.nanoseconds) == (u.nanoseconds > 0)
}
