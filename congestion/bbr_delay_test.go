package congestion

import (
	"math/rand/v2"
	"testing"
	"time"
)

// jitter delays each packet by up to a time, and keeps the order.
func (f *flow) jitter(most time.Duration, seed uint64) {
	r, last := rand.New(rand.NewPCG(seed, 0)), time.Duration(0)
	f.delays = func(int) time.Duration {
		last = max(last, f.freeAt+time.Duration(r.Int64N(int64(most))))
		return last - f.freeAt
	}
}

func (f *flow) loseAtRandom(share float64, seed uint64) {
	r := rand.New(rand.NewPCG(seed, 1))
	f.loses = func(int) bool { return r.Float64() < share }
}

func TestJitterAndLossTogetherDoNotSlowBBR(t *testing.T) {
	for seed := range uint64(5) {
		f := newFlow(t, BBR)
		f.jitter(roundTrip/2, seed)
		f.loseAtRandom(0.03, seed)
		f.bulk(4 * time.Second)
		between(t, "the share used", f.run(8*time.Second), 0.93, 1.01)
		expect(t, "loss rises with the load", f.bbr().lossRisesWithLoad(), false)
	}
}

func TestQueueShowsAboveTheNoise(t *testing.T) {
	f := newFlow(t, BBR)
	f.jitter(roundTrip/2, 1)
	f.bulk(3 * time.Second)
	between(t, "the noise", f.bbr().noise(), roundTrip/8, roundTrip*3/5)
	f.awaitState(probeRefill)
	expect(t, "a queue, after it has drained", f.bbr().hasStandingQueue(), false)
	f.rate /= 2
	f.await("a queue to show", time.Second, f.bbr().hasStandingQueue)
}

func TestLossesOfAFullQueueRiseWithTheLoad(t *testing.T) {
	f := newFlow(t, BBR)
	f.queue = roundTrip / 10
	f.jitter(roundTrip/2, 1)
	f.bulk(20 * time.Second)
	between(t, "packets lost of 20,000", f.drops, 1, 400)
	expect(t, "loss rises with the load", f.bbr().lossRisesWithLoad(), true)
}

func TestWindowCoversBunchesLongerThanTheRoundTrip(t *testing.T) {
	f := newFlow(t, BBR)
	f.rate, f.delay = 5*linkRate, 10*time.Millisecond
	f.path.rtt.update(f.delay, 1)
	const bunch = 20 * time.Millisecond
	// Each packet waits for one bunch, and its ACK for the next.
	f.delays = func(int) time.Duration { return f.freeAt.Truncate(bunch) + 2*bunch - f.freeAt - f.delay }
	f.bulk(4 * time.Second)
	between(t, "the share used", f.run(8*time.Second), 0.97, 1.01)
}

// With the old estimate, each ProbeRTT would take more of the flow's own queue for the path's delay.
func TestQueueEndsAfterThePathHasBecomeMuchSlower(t *testing.T) {
	f := cruising(t)
	f.rate /= 10
	f.run(3 * probeRTTInterval)
	_, most := f.extremes(f.queued, func() { f.run(2 * probeRTTInterval) })
	between(t, "the longest queue", most, 0, 1.5)
}

func TestNoiseThatComesLaterIsNotTakenForAQueueForLong(t *testing.T) {
	for seed := range uint64(5) {
		f := cruising(t)
		f.jitter(roundTrip/2, seed)
		f.loseAtRandom(0.02, seed)
		f.run(8 * time.Second)
		between(t, "the share used", f.run(8*time.Second), 0.9, 1.01)
	}
}
