package congestion

import (
	"math"
	"time"
)

// RFC 9438's constants.
const (
	cubicC        = 0.4
	cubicBeta     = 0.7
	cubicAlpha    = 3 * (1 - cubicBeta) / (1 + cubicBeta)
	cubicMaxRatio = 1.5
)

// cubic is CUBIC's congestion avoidance (RFC 9438, 4). The zero value has seen
// no congestion.
type cubic struct {
	wMax float64
	// wEst is Reno's window. It is zero between epochs.
	wEst float64
	// t is the time since the plateau at wMax, negative before it, as of updatedAt.
	t, updatedAt time.Duration
}

func (c *cubic) congested(size float64) {
	wMax := size
	if size < c.wMax {
		wMax = size * (1 + cubicBeta) / 2 // fast convergence, 4.7
	}
	*c = cubic{wMax: wMax}
}

// rest stops the curve's clock for time in which the window was not used (5.8).
func (c *cubic) rest(now time.Duration) { c.updatedAt = now }

func (c *cubic) grow(now time.Duration, size, acked float64, rtt time.Duration) float64 {
	if c.wEst == 0 {
		c.wMax, c.wEst, c.updatedAt = max(c.wMax, size), size, now
		c.t = -time.Duration(math.Cbrt((c.wMax-size)/cubicC) * float64(time.Second))
	}
	c.t += now - c.updatedAt
	c.updatedAt = now

	// RFC 9438, 4.3 raises alpha to 1 past the old window. Linux does not, and on
	// a short path would lose its fair share to a flow that did.
	c.wEst += cubicAlpha * acked / size
	target := min(max(c.curve(c.t+rtt), size), cubicMaxRatio*size)
	return max(size+(target-size)*min(acked/size, 1), c.wEst)
}

func (c *cubic) curve(t time.Duration) float64 {
	s := t.Seconds()
	return cubicC*s*s*s + c.wMax
}
