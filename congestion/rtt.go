package congestion

import "time"

const (
	initialRTO = time.Second // RFC 6298, 2.1
	// fallbackRTO takes its place if the SYN was resent (RFC 6298, 5.7).
	fallbackRTO = 3 * time.Second
	// granularity is G of RFC 6298: the tick of the timestamp clock.
	granularity = time.Millisecond
)

// rttEstimator is RFC 6298 for one path. The zero value has no sample yet.
type rttEstimator struct {
	smoothed, variation, minimum time.Duration
}

func (e *rttEstimator) known() bool { return e.smoothed != 0 }

// update takes one sample of about perRound in a round trip.
func (e *rttEstimator) update(sample time.Duration, perRound int) {
	sample = max(sample, time.Microsecond)
	if !e.known() {
		*e = rttEstimator{smoothed: sample, variation: sample / 2, minimum: sample}
		return
	}
	// The variation rises at RFC 6298's gain, but falls at that gain per round
	// trip: many samples must not erase its history (RFC 7323, appendix G).
	change := ((sample - e.smoothed).Abs() - e.variation) / 4
	if change < 0 {
		change /= time.Duration(max(perRound, 1))
	}
	e.variation += change
	e.smoothed += (sample - e.smoothed) / 8
	e.minimum = min(e.minimum, sample)
}

// timeout is the RTO before back-off. The floor bounds the margin, not the sum,
// so that a long and steady path still has room for a delayed ACK.
func (e *rttEstimator) timeout(floor, ceiling time.Duration) time.Duration {
	if !e.known() {
		return min(max(initialRTO, floor), ceiling)
	}
	return min(e.smoothed+max(4*e.variation, floor, granularity), ceiling)
}
