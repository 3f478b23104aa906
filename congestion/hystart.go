package congestion

import "time"

// RFC 9406's constants.
const (
	hystartMinThreshold = 4 * time.Millisecond
	hystartMaxThreshold = 16 * time.Millisecond
	hystartDivisor      = 8
	hystartSamples      = 8
	cautiousGain        = 0.25
	cautiousRounds      = 5
)

// hystart is HyStart++ (RFC 9406): slow start turns cautious when a queue
// builds, and ends if the queue stays. A zero RTT stands for none yet.
type hystart struct {
	lastRoundRTT, roundRTT time.Duration
	// baseline is the RTT that made slow start cautious.
	baseline time.Duration
	// high counts the latest samples in a row that were far above the last round's.
	samples, high, rounds uint8
}

func (h *hystart) gain() float64 {
	if h.baseline != 0 {
		return cautiousGain
	}
	return 1
}

// sampled reports whether slow start is over.
func (h *hystart) sampled(rtt time.Duration, newRound bool) (over bool) {
	if newRound {
		h.lastRoundRTT, h.roundRTT, h.samples = h.roundRTT, 0, 0
		h.rounds++
	}
	if h.roundRTT == 0 || rtt < h.roundRTT {
		h.roundRTT = rtt
	}
	h.samples = min(h.samples+1, hystartSamples)
	threshold := min(max(h.lastRoundRTT/hystartDivisor, hystartMinThreshold), hystartMaxThreshold)
	h.high = min(h.high+1, hystartSamples)
	if rtt < h.lastRoundRTT+max(2*threshold, h.lastRoundRTT/4) {
		h.high = 0
	}
	switch {
	case h.samples < hystartSamples || h.lastRoundRTT == 0:
	case h.roundRTT < h.baseline:
		h.baseline = 0
	case h.baseline == 0 && h.roundRTT >= h.lastRoundRTT+threshold:
		h.baseline, h.rounds = h.roundRTT, 0
	case h.baseline == 0 && h.high == hystartSamples:
		// Beyond the RFC: a round's minimum is at its start, so it shows a queue
		// a round late, when the window has doubled once more.
		h.baseline, h.roundRTT, h.rounds = rtt, rtt, 0
	}
	return h.baseline != 0 && h.rounds >= cautiousRounds
}
