package congestion

import (
	"math"
	"time"
)

const (
	initialWindow = 10 // RFC 6928
	minSsthresh   = 2  // RFC 5681, equation 4
	unbounded     = math.MaxInt32
	renoBeta      = 0.5
)

// Algorithm is a congestion control algorithm.
type Algorithm uint8

// The algorithms.
const (
	Cubic Algorithm = iota // RFC 9438
	Reno                   // RFC 5681
)

// window is the congestion window, in packets, and the algorithm's memory. It
// holds no pointer, so that a copy is a complete record for an undo.
type window struct {
	size      float64
	ssthresh  int32
	algorithm Algorithm
	cubic     cubic
	hystart   hystart
}

func newWindow(a Algorithm) window {
	return window{size: initialWindow, ssthresh: unbounded, algorithm: a}
}

func (w *window) packets() int      { return int(w.size) }
func (w *window) inSlowStart() bool { return w.size < float64(w.ssthresh) }

// grow credits acknowledged packets. peak is the most that were lately in
// flight: a window that is not used is not proven, and stays (RFC 7661, 3).
func (w *window) grow(now time.Duration, acked, peak int, rtt time.Duration) {
	credit := float64(acked)
	if w.inSlowStart() {
		if w.ssthresh == unbounded {
			credit *= w.hystart.gain()
		}
		w.size = min(w.size+credit, float64(w.ssthresh), max(w.size, 2*float64(peak)))
		w.cubic.rest(now)
		return
	}
	switch {
	case w.size > avoidanceGain*float64(peak)+1:
		w.cubic.rest(now)
	case w.algorithm == Reno:
		w.size += credit / w.size
	default:
		w.size = w.cubic.grow(now, w.size, credit, rtt)
	}
}

// sampled feeds HyStart++, which runs only until ssthresh is first set. peak is
// the most that were lately in flight.
func (w *window) sampled(rtt time.Duration, newRound bool, peak int) {
	if w.ssthresh == unbounded && w.hystart.sampled(rtt, newRound, w.packets()) {
		// The packets in flight have built the queue. If the peer's window held them
		// back, the rest of ours is untried, and would overflow it.
		w.size = min(w.size, max(float64(peak), w.size/2))
		w.ssthresh = int32(w.size)
	}
}

// reduce answers one congestion event.
func (w *window) reduce() {
	if w.ssthresh == unbounded && w.hystart.cautious() {
		// A queue was already building, and slow start has run on for the round
		// trip that the news took. CUBIC's beta would leave the window too large.
		w.size /= 1 + cautiousGain
	}
	w.cubic.congested(w.size)
	w.ssthresh = w.reduced(w.size)
	w.size = float64(w.ssthresh)
}

func (w *window) reduced(size float64) int32 {
	beta := cubicBeta
	if w.algorithm == Reno {
		beta = renoBeta
	}
	return max(int32(size*beta+0.5), minSsthresh)
}

// collapse answers a timeout (RFC 5681, 3.1 and RFC 9438, 4.8).
func (w *window) collapse(ssthresh int32) {
	w.size, w.ssthresh = 1, ssthresh
	w.cubic, w.hystart = cubic{}, hystart{}
}

// restart follows an idle period (RFC 5681, 4.1 and RFC 2861, 3.1).
func (w *window) restart(now time.Duration) {
	w.ssthresh = max(w.ssthresh, int32(w.size*3/4))
	w.size = min(w.size, initialWindow)
	w.cubic.rest(now)
	w.hystart = hystart{}
}
