package emulator

import (
	"cmp"
	"math"
	"time"
)

// The defaults of RFC 8289, sections 4.2 and 4.3.
const (
	defaultInterval = 100 * time.Millisecond
	defaultTarget   = 5 * time.Millisecond
)

// recentIntervals is how long CoDel remembers its rate of drops (RFC 8289, 5.5).
const recentIntervals = 16

// CoDel drops packets at the head of a queue whose wait has stayed above a
// target for an interval (RFC 8289).
type CoDel struct {
	Enabled bool
	// FlowQueues makes it FQ-CoDel (RFC 8290): each flow has a queue, and they take turns.
	FlowQueues bool
	ECN        ECN
	// Target and Interval are 5 ms and 100 ms if they are zero.
	Target, Interval time.Duration
}

// ECN says whether CoDel marks an ECN-capable packet in place of dropping it.
type ECN uint8

// By default FQ-CoDel marks and plain CoDel does not, as in Linux.
const (
	ECNDefault ECN = iota
	ECNOn
	ECNOff
)

// Marks reports whether the queue marks packets.
func (c CoDel) Marks() bool {
	return c.Enabled && (c.ECN == ECNOn || c.ECN == ECNDefault && c.FlowQueues)
}

// codelState has the variables of RFC 8289, 5.2. The zero value is a new queue's.
type codelState struct {
	firstAboveTime, dropNext time.Duration
	count, lastCount         int
	dropping                 bool
	// dropNextIsUsed holds from a drop until the next packet shows whether the
	// drop state goes on.
	dropNextIsUsed bool
}

func (s *codelState) leaveDropState() { s.firstAboveTime, s.dropping = 0, false }

// drops judges the packet at the head of the queue (RFC 8289, 5.5). Backlogged
// says that more than one packet of the largest size is behind it.
func (s *codelState) drops(c CoDel, now, sojourn time.Duration, backlogged bool) bool {
	interval := cmp.Or(c.Interval, defaultInterval)
	controlLaw := func(t time.Duration) time.Duration {
		return t + time.Duration(float64(interval)/math.Sqrt(float64(s.count)))
	}
	switch {
	case sojourn < cmp.Or(c.Target, defaultTarget) || !backlogged:
		s.leaveDropState()
		return false
	case s.firstAboveTime == 0:
		s.firstAboveTime = now + interval
		return false
	case now < s.firstAboveTime:
		return false
	case !s.dropping:
		delta := s.count - s.lastCount
		if delta < 1 || now-s.dropNext >= recentIntervals*interval {
			delta = 1
		}
		s.count, s.lastCount, s.dropping = delta, delta, true
		s.dropNext, s.dropNextIsUsed = controlLaw(now), false
		return true
	case s.dropNextIsUsed:
		s.dropNext, s.dropNextIsUsed = controlLaw(s.dropNext), false
	}
	if now < s.dropNext {
		return false
	}
	s.count++
	s.dropNextIsUsed = true
	return true
}
