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

// Below smallWindow the link may be so slow that a few packets in a row, waiting
// for each other, look like a queue.
const smallWindow = 100

// hystart is HyStart++ (RFC 9406): slow start turns cautious when a queue
// builds, and ends if the queue stays. A zero RTT stands for none yet.
//
// The RFC compares the minima of rounds. A round's minimum is at its start, so
// it shows a queue a round late, when the window has doubled once more. Here a
// run of clearly higher samples takes either step at once.
type hystart struct {
	lastRoundRTT, roundRTT time.Duration
	// baseline is the RTT that made slow start cautious.
	baseline time.Duration
	// high is the length of that run.
	samples, high, rounds uint8
}

func (h *hystart) cautious() bool { return h.baseline != 0 }

func (h *hystart) gain() float64 {
	if h.cautious() {
		return cautiousGain
	}
	return 1
}

// sampled reports whether slow start is over.
func (h *hystart) sampled(rtt time.Duration, newRound bool, window int) (over bool) {
	if newRound {
		h.lastRoundRTT, h.roundRTT, h.samples = h.roundRTT, 0, 0
		h.rounds++
	}
	if h.roundRTT == 0 || rtt < h.roundRTT {
		h.roundRTT = rtt
	}
	if h.lastRoundRTT == 0 {
		return false
	}
	threshold := min(max(h.lastRoundRTT/hystartDivisor, hystartMinThreshold), hystartMaxThreshold)
	clearlyHigher := h.lastRoundRTT + threshold
	if window < smallWindow {
		clearlyHigher += threshold
	}
	if h.cautious() {
		clearlyHigher = h.baseline + max(2*threshold, h.baseline/4)
	}
	h.samples, h.high = min(h.samples+1, hystartSamples), h.high+1
	if rtt < clearlyHigher {
		h.high = 0
	}

	switch {
	case h.high >= hystartSamples && h.cautious():
		return true
	case h.high >= hystartSamples:
		h.baseline, h.roundRTT, h.rounds, h.high = rtt, rtt, 0, 0
	case h.samples < hystartSamples:
	case h.roundRTT < h.baseline:
		h.baseline = 0
	case !h.cautious() && h.roundRTT >= h.lastRoundRTT+threshold:
		h.baseline, h.rounds, h.high = h.roundRTT, 0, 0
	}
	return h.cautious() && h.rounds >= cautiousRounds
}
