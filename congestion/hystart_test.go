package congestion

import (
	"testing"
	"time"
)

// RFC 9406, 4.2. The flight is fixed, so only the delay can end slow start.
func TestSlowStartEndsOnlyIfTheDelayStays(t *testing.T) {
	for name, c := range map[string]struct {
		extra []int
		ends  bool
	}{
		"below the threshold":       {[]int{12, 12, 12, 12, 12, 12, 12}, false},
		"a queue for a few rounds":  {[]int{13, 13, 13, 13, 13}, false},
		"a queue that stays":        {[]int{13, 13, 13, 13, 13, 13}, true},
		"a queue that goes":         {[]int{13, 0, 0, 0, 0, 0, 0}, false},
		"a queue that grows":        {[]int{30, 70}, true},
		"a queue that barely grows": {[]int{30, 55}, false},
	} {
		d := newDriver(t, func(c *Config) { c.MinRTO = time.Second })
		d.peerLimited = true // a flow that its application limits is not watched
		for round, extra := range append([]int{0, 0}, c.extra...) {
			d.write(9) // fewer than the pacer lets out at once
			d.wait(roundTrip + time.Duration(extra)*time.Millisecond)
			for n := range 9 {
				d.ack(9*round + n + 1)
			}
		}
		expect(t, name+": the end of slow start", d.Status().Ssthresh != unbounded, c.ends)
	}
}
