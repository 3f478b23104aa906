package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// eachAlgorithm runs a test with each congestion control.
func eachAlgorithm(t *testing.T, test func(t *testing.T, cc string)) {
	t.Helper()
	for _, cc := range congestion.Algorithms() {
		t.Run(cc, func(t *testing.T) { test(t, cc) })
	}
}

// untraced connects a client that has default buffers, and keeps no trace.
func untraced(t *testing.T, path emulator.Config, client sim.HostConfig) *pair {
	t.Helper()
	return setup{}.build(t, sim.Config{Seed: 1, Path: path, Client: client}).connect()
}

// dropNth loses one packet of data from the end under test. The next is number 1.
func (p *pair) dropNth(nth int) {
	seen := 0
	p.Drop(func(s sim.Segment) bool {
		if p.isLocalData(s) {
			seen++
		}
		return p.isLocalData(s) && seen == nth
	})
}

// goodputOver lets a time pass, and returns the rate in it.
func (p *pair) goodputOver(d time.Duration) float64 {
	p.Run(d)
	return p.peer.Goodput(p.Now()-d, p.Now())
}

// transfer returns how long it takes until the peer has read so many more bytes.
func (p *pair) transfer(size int64) time.Duration {
	start := p.Now()
	p.local.Send(size)
	p.RunUntil(time.Minute, func() bool { return p.peer.Received() == p.local.Sent() })
	return p.Now() - start
}

// police puts a token bucket on the path of the end under test.
func (p *pair) police(rate emulator.Rate, bucket float64) {
	tokens, filledAt := bucket, p.Now()
	p.Drop(func(s sim.Segment) bool {
		if s.From != p.local.side {
			return false
		}
		tokens, filledAt = min(bucket, tokens+float64(rate)/8*(p.Now()-filledAt).Seconds()), p.Now()
		if tokens < float64(s.Size) {
			return true
		}
		tokens -= float64(s.Size)
		return false
	})
}

func TestOneLossAfterAnOutageCostsLittle(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, cc string) {
		rate := func(lost int) float64 {
			p := untraced(t, access(20*emulator.Mbit), sim.HostConfig{CC: cc})
			p.local.Send(sim.Endless)
			p.Run(3 * time.Second)
			p.Path.Outage(2 * time.Second)
			p.Run(2 * time.Second)
			p.dropNth(lost)
			p.local.host.LinkUp()
			return p.goodputOver(4 * time.Second)
		}
		clean := rate(0)
		for _, lost := range []int{5, 9, 30} {
			between(t, fmt.Sprint("goodput with packet ", lost, " lost"), rate(lost), 0.85*clean, 1.1*clean)
		}
	})
}

func TestOneLossAfterAMoveCostsNoMoreThanOnANewConnection(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, cc string) {
		rate := func(move bool) float64 {
			p := untraced(t, access(50*emulator.Mbit), sim.HostConfig{CC: cc})
			if move {
				p.local.Send(sim.Endless)
				p.Run(2 * time.Second)
				p.Link(p.local.side).Outage(time.Second)
				p.Run(time.Second)
			}
			p.dropNth(15)
			if move {
				p.local.host.Moved()
			}
			p.local.Send(sim.Endless)
			return p.goodputOver(4 * time.Second)
		}
		between(t, "goodput, to a new connection's", rate(true)/rate(false), 0.95, 2)
	})
}

func TestPacingAddsLittleToAResponse(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, cc string) {
		for _, c := range []struct {
			size int64
			lost int
		}{{30_000, 15}, {100_000, 0}, {100_000, 15}, {100_000, 500}} {
			last := func(host sim.HostConfig) (took time.Duration) {
				p := untraced(t, roomy(emulator.Gbit), host)
				p.dropNth(c.lost)
				for range 80 {
					took = p.transfer(c.size)
					p.Run(60 * ms)
				}
				return took
			}
			stock := last(sim.HostConfig{TCP: stack.TCP{Plain: true}})
			between(t, fmt.Sprintf("the time for %+v", c), last(sim.HostConfig{CC: cc}), roundTrip/2, stock*5/4)
		}
	})
}

func TestResponsesDoNotKeepOverrunningAShortQueue(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, cc string) {
		const responses = 100
		p := untraced(t, emulator.Symmetric(50*emulator.Mbit, roundTrip, 12*ms), sim.HostConfig{CC: cc})
		slowed := 0
		for range responses {
			before := p.local.Info().Retransmits
			p.transfer(100_000)
			if p.local.Info().Retransmits > before {
				slowed++
			}
			p.Run(60 * ms)
		}
		between(t, "responses that lost a packet", slowed, 0, responses/8)
	})
}

func TestThinStreamLearnsNothingOfThePathsCapacity(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, cc string) {
		took := func(extraDelay time.Duration) time.Duration {
			p := untraced(t, roomy(100*emulator.Mbit), sim.HostConfig{CC: cc})
			for _, extra := range []time.Duration{0, extraDelay, 0} {
				params := roomy(100 * emulator.Mbit).Up
				params.Delay += extra
				check(p.Path.Up.SetParams(params))
				for range 200 {
					p.local.Send(100)
					p.Run(5 * ms)
				}
			}
			p.Run(time.Minute)
			return p.transfer(10 << 20)
		}
		between(t, "the time for 10 MB", took(30*ms), time.Second, min(took(0)*11/10, 1600*ms))
	})
}

func TestUnusedWindowDecays(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, cc string) {
		p := untraced(t, access(50*emulator.Mbit), sim.HostConfig{CC: cc})
		p.transfer(10 << 20)
		trickle := func(d time.Duration) int {
			for range d / (200 * ms) {
				p.local.Send(50)
				p.Run(200 * ms)
			}
			return p.local.Info().Cwnd
		}
		full := trickle(time.Second)
		between(t, "cwnd after 4 minutes", trickle(4*time.Minute), full*3/4, 2*full)
		between(t, "cwnd after 21 minutes", trickle(17*time.Minute), initialWindow, full/8)
		between(t, "the time for 10 MB then", p.transfer(10<<20), time.Second, 3*time.Second)
	})
}

func TestWindowDoesNotJumpAfterIdle(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, cc string) {
		p := untraced(t, emulator.Symmetric(200*emulator.Mbit, 5*ms, 10*ms), sim.HostConfig{CC: cc})
		p.transfer(20 << 20)
		p.Run(time.Hour)
		p.local.Send(sim.Endless)
		last, step := p.local.Info().Cwnd, 0
		p.RunUntil(200*ms, func() bool {
			cwnd := p.local.Info().Cwnd
			last, step = cwnd, max(step, cwnd-last)
			return false
		})
		between(t, "the largest step", step, 1, 2)
	})
}

func TestPolicerWithASmallBucketIsFilled(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, cc string) {
		p := untraced(t, emulator.Symmetric(100*emulator.Mbit, ms, 100*ms), sim.HostConfig{CC: cc})
		p.police(10*emulator.Mbit, 15_000)
		p.local.Send(sim.Endless)
		between(t, "goodput", p.goodputOver(5*time.Second), 8, 10)
	})
}
