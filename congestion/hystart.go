package congestion

import "time"

// RFC 9406's constants (4.3).
const (
	minRTTThresh  = 4 * time.Millisecond
	maxRTTThresh  = 16 * time.Millisecond
	minRTTDivisor = 8
	rttSamples    = 8
	cssGain       = 0.25
	cssRounds     = 5
)

// smallWindow is ours, from the sweep over paths. Below it the link may be so slow
// that a few packets in a row, waiting for each other, look like a queue.
const smallWindow = 100

// hystart is HyStart++ (RFC 9406). Slow start becomes conservative (CSS) when a queue
// builds, and ends if the queue stays. A zero RTT stands for none yet.
//
// The RFC compares the minima of rounds. A round's minimum is at its start, so it
// shows a queue a round late, when the window has doubled once more. Here a run of
// clearly higher samples takes either step at once.
type hystart struct {
	lastRoundRTT, roundRTT time.Duration
	// cssBaseline is the RTT that began CSS, or zero outside it.
	cssBaseline time.Duration
	// highSamples is the length of the present run of higher samples.
	samples, highSamples, rounds uint8
	// done is set once slow start should end.
	done bool
}

func (h *hystart) isConservative() bool { return h.cssBaseline != 0 }

// gain is the growth of the window for each packet acknowledged.
func (h *hystart) gain() float64 {
	if h.isConservative() {
		return cssGain
	}
	return 1
}

func (h *hystart) onRTTSample(rtt time.Duration, startsRound bool, cwnd float64) {
	if startsRound {
		h.lastRoundRTT, h.roundRTT, h.samples = h.roundRTT, 0, 0
		h.rounds++
	}
	if h.roundRTT == 0 || rtt < h.roundRTT {
		h.roundRTT = rtt
	}
	if h.lastRoundRTT == 0 {
		return
	}
	threshold := min(max(h.lastRoundRTT/minRTTDivisor, minRTTThresh), maxRTTThresh)
	clearlyHigher := h.lastRoundRTT + threshold
	if cwnd < smallWindow {
		clearlyHigher += threshold
	}
	if h.isConservative() {
		clearlyHigher = h.cssBaseline + max(2*threshold, h.cssBaseline/4)
	}
	h.samples, h.highSamples = min(h.samples+1, rttSamples), h.highSamples+1
	if rtt < clearlyHigher {
		h.highSamples = 0
	}

	switch {
	case h.highSamples >= rttSamples && h.isConservative():
		h.rounds = cssRounds
	case h.highSamples >= rttSamples:
		h.cssBaseline, h.roundRTT, h.rounds, h.highSamples = rtt, rtt, 0, 0
	case h.samples < rttSamples:
	case h.roundRTT < h.cssBaseline:
		h.cssBaseline = 0
	case !h.isConservative() && h.roundRTT >= h.lastRoundRTT+threshold:
		h.cssBaseline, h.rounds, h.highSamples = h.roundRTT, 0, 0
	}
	h.done = h.isConservative() && h.rounds >= cssRounds
}
