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
	baseline        time.Duration
	samples, rounds uint8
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
	switch {
	case h.samples < hystartSamples || h.lastRoundRTT == 0:
	case h.roundRTT < h.baseline:
		h.baseline = 0
	case h.baseline == 0 && h.roundRTT >= h.lastRoundRTT+threshold:
		h.baseline, h.rounds = h.roundRTT, 0
	}
	return h.baseline != 0 && h.rounds >= cautiousRounds
}
