package congestion

import (
	"math"
	"time"
)

// RFC 9438's constants (4.1.1, 4.2 and 4.3).
const (
	cubicC        = 0.4
	cubicBeta     = 0.7
	cubicAlpha    = 3 * (1 - cubicBeta) / (1 + cubicBeta)
	cubicMaxRatio = 1.5
)

// cubic is the congestion control of RFC 9438.
type cubic struct {
	cubicState
	// saved is nil until the first loss.
	saved *cubicState
}

type cubicState struct {
	lossWindow
	curve cubicCurve
}

// cubicCurve is the state of congestion avoidance. The zero value has seen no congestion.
type cubicCurve struct {
	// wEst is the window that Reno would have. It is zero between epochs.
	wMax, wEst float64
	// t is the time since the curve reached wMax, negative before that, as of updatedAt.
	t, updatedAt time.Duration
}

func newCubic(cwnd, ssthresh int32) controller {
	return &cubic{cubicState: cubicState{lossWindow: lossWindow{cwnd: float64(cwnd), ssthresh: ssthresh, beta: cubicBeta}}}
}

func (cu *cubic) onAck(c conditions, ack ackSample) {
	if acked := cu.applyAck(c, ack); acked > 0 {
		cu.cwnd = cu.curve.grow(c.now, cu.cwnd, acked, c.path.rtt.minimum)
	} else if ack.credited > 0 {
		cu.curve.skipTo(c.now)
	}
}

func (cu *cubic) onCongestion(c conditions) {
	wMax := cu.reduce(c)
	if wMax < cu.curve.wMax {
		wMax = wMax * (1 + cubicBeta) / 2 // fast convergence (4.7)
	}
	cu.curve = cubicCurve{wMax: wMax}
}

func (cu *cubic) onMark(c conditions, isFirst bool) {
	if isFirst {
		cu.onCongestion(c)
	}
}

func (cu *cubic) onTimeout(c conditions, isCongestion bool) {
	cu.lossWindow.onTimeout(c, isCongestion)
	cu.curve = cubicCurve{}
}

// onIdle ends the epoch, as its curve and W_est belong to the larger window.
func (cu *cubic) onIdle(c conditions) {
	if before := cu.cwnd; before > initialWindow {
		cu.curve = cubicCurve{wMax: max(cu.curve.wMax, before)}
	}
	cu.lossWindow.onIdle(c)
	cu.curve.skipTo(c.now)
}

func (cu *cubic) onUnusedWindow(c conditions) {
	cu.lossWindow.onUnusedWindow(c)
	cu.curve = cubicCurve{}
}

func (cu *cubic) save(c conditions) { store(&cu.saved, cubicState{cu.snapshot(c), cu.curve}) }

func (cu *cubic) restore(c conditions, afterTimeout bool, acked int32) {
	cu.restoreFrom(cu.saved.lossWindow, c, afterTimeout, acked)
	cu.curve = cu.saved.curve
	cu.curve.skipTo(c.now)
}

// skipTo leaves out of t the time in which the window was not in use (5.8).
func (c *cubicCurve) skipTo(now time.Duration) { c.updatedAt = now }

// grow returns the window after so many packets were acknowledged (4.2 to 4.5).
func (c *cubicCurve) grow(now time.Duration, cwnd, acked float64, rtt time.Duration) float64 {
	if c.wEst == 0 {
		c.wMax, c.wEst, c.updatedAt = max(c.wMax, cwnd), cwnd, now
		c.t = -time.Duration(math.Cbrt((c.wMax-cwnd)/cubicC) * float64(time.Second))
	}
	c.t += now - c.updatedAt
	c.updatedAt = now

	// Section 4.3 raises alpha to 1 past the old window. Linux does not, and on a
	// short path would lose its fair share to a flow that did.
	c.wEst += cubicAlpha * acked / cwnd
	t := (c.t + rtt).Seconds()
	target := min(max(cubicC*t*t*t+c.wMax, cwnd), cubicMaxRatio*cwnd)
	return max(cwnd+(target-cwnd)*min(acked/cwnd, 1), c.wEst)
}
