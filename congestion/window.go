package congestion

import (
	"math"
	"time"
)

const (
	initialWindow = 10 // RFC 6928
	minSsthresh   = 2  // RFC 5681, equation 4
	unbounded     = math.MaxInt32

	// The pacing rate is a multiple of a window per round trip, which leaves the
	// window room to grow. These are RFC 9002's N (7.7), and Linux's for slow start.
	avoidanceGain = 1.25
	slowStartGain = 2
)

// lossWindow is the part that CUBIC and Reno share: slow start, the reduction after
// a loss, and pacing. Each adds its own congestion avoidance. It holds no pointer,
// so a copy is all that an undo needs.
type lossWindow struct {
	cwnd float64
	// beta is the share of the window that is left after a loss.
	beta     float64
	ssthresh int32
	// pipePrev is set in a saved copy (RFC 4015, 3.1, step 0).
	pipePrev int32
	prr      prr
	hystart  hystart
}

func (w *lossWindow) window() (cwnd, ssthresh int32) { return int32(w.cwnd), w.ssthresh }

func (w *lossWindow) inSlowStart() bool { return w.cwnd < float64(w.ssthresh) }

func (w *lossWindow) room(c conditions) int32 {
	if c.recovery == fastRecovery {
		return w.prr.allowance
	}
	return int32(w.cwnd) - c.inFlight
}

func (w *lossWindow) pacing(c conditions) (interval time.Duration, burst, catchUp int32) {
	gain := avoidanceGain
	if w.inSlowStart() || c.recovery == fastRecovery {
		gain = slowStartGain
	}
	return time.Duration(float64(c.path.rtt.smoothed) / (gain * w.cwnd)), initialWindow, unbounded
}

func (w *lossWindow) onSent(c conditions, packets int32) {
	if c.recovery == fastRecovery {
		w.prr.onSent(packets)
	}
}

// onRTTSample feeds HyStart++, which runs only until ssthresh is first set. A flow
// that leaves its window unused has not caused the delay that it sees.
func (w *lossWindow) onRTTSample(c conditions, s rttSample) {
	if w.ssthresh != unbounded || s.limit == appLimited {
		return
	}
	w.hystart.onRTTSample(s.rtt, s.startsRound, w.cwnd)
	if w.hystart.done {
		// The packets in flight have built the queue. If the peer's window held them
		// back, the rest of ours is untried, and would overflow it.
		w.cwnd = min(w.cwnd, max(float64(c.path.recentFlight()), w.cwnd/2))
		w.ssthresh = int32(w.cwnd)
	}
}

// applyAck handles an ACK in recovery and in slow start. It returns the packets that
// are left for congestion avoidance. A window that is not in use is not known to be
// safe, so it does not grow (RFC 7661, 3).
func (w *lossWindow) applyAck(c conditions, ack ackSample) (toAvoidance float64) {
	acked, used := float64(ack.credited), float64(c.path.recentFlight())
	switch {
	case c.recovery == fastRecovery:
		w.prr.onAck(ack, c.inFlight, w.ssthresh)
	case w.inSlowStart():
		if w.ssthresh == unbounded {
			acked *= w.hystart.gain()
		}
		w.cwnd = min(w.cwnd+acked, float64(w.ssthresh), max(w.cwnd, slowStartGain*used))
	case w.cwnd <= avoidanceGain*used+1:
		return acked
	}
	return 0
}

// reduce answers a congestion event, and returns the window that caused it.
func (w *lossWindow) reduce(c conditions) (congested float64) {
	congested = w.cwnd
	if w.ssthresh == unbounded && w.hystart.isConservative() {
		// A queue was already building, and slow start has gone on for the round trip
		// that it took to learn of the loss.
		congested /= 1 + cssGain
	}
	w.ssthresh = w.reduced(congested)
	w.cwnd, w.prr = float64(w.ssthresh), prr{recoverFS: max(c.inFlight+c.lost, 1)}
	return congested
}

func (w *lossWindow) reduced(cwnd float64) int32 { return max(int32(cwnd*w.beta+0.5), minSsthresh) }

// onTimeout is RFC 5681, 3.1 and RFC 9438, 4.8.
func (w *lossWindow) onTimeout(c conditions, isCongestion bool) {
	switch {
	case !isCongestion:
	case c.recovery == timeoutRecovery:
		// The window is still growing back, and says less than FlightSize.
		w.ssthresh = min(w.ssthresh, w.reduced(max(w.cwnd, float64(c.flightSize))))
	default:
		w.ssthresh = w.reduced(w.cwnd)
	}
	w.cwnd, w.hystart = 1, hystart{}
}

// onIdle is RFC 5681, 4.1 and RFC 2861, 3.1.
func (w *lossWindow) onIdle(conditions) {
	w.ssthresh = max(w.ssthresh, int32(w.cwnd*3/4))
	w.cwnd, w.hystart = min(w.cwnd, initialWindow), hystart{}
}

func (w *lossWindow) onUnusedWindow(conditions) {
	w.ssthresh = max(w.ssthresh, int32(w.cwnd*3/4))
	w.cwnd = max(w.cwnd/2, min(w.cwnd, initialWindow))
}

func (w *lossWindow) onPacketLost(conditions, rateSample) {}

// snapshot returns the copy that restoreFrom needs.
func (w *lossWindow) snapshot(c conditions) lossWindow {
	saved := *w
	saved.pipePrev = max(c.flightSize, w.ssthresh)
	return saved
}

// restoreFrom is RFC 4015's step 9, for fast retransmits as well (RFC 9438, 4.9).
// The old window comes back by slow start, as in one step it would be a burst.
func (w *lossWindow) restoreFrom(saved lossWindow, c conditions, afterTimeout bool, acked int32) {
	resumed := max(float64(c.inFlight+min(acked, initialWindow)), w.cwnd)
	*w = saved
	if afterTimeout && c.recovery == open {
		w.cwnd, w.ssthresh = resumed, saved.pipePrev
	} else {
		w.cwnd, w.ssthresh = min(resumed, saved.cwnd), max(saved.ssthresh, int32(saved.cwnd))
	}
}
