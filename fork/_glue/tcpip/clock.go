package tcpip

import "time"

// gVisor's arithmetic on monotonic times goes through package time's calendar, to
// saturate. These give the same results, and leave it the cases that overflow.

func (mt MonotonicTime) plus(d time.Duration) (sum MonotonicTime, ok bool) {
	sum.nanoseconds = mt.nanoseconds + int64(d)
	return sum, (sum.nanoseconds > mt.nanoseconds) == (d > 0)
}

func (mt MonotonicTime) minus(u MonotonicTime) (d time.Duration, ok bool) {
	difference := mt.nanoseconds - u.nanoseconds
	return time.Duration(difference), (difference < mt.nanoseconds) == (u.nanoseconds > 0)
}
