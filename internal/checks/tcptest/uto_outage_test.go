package tcptest

import (
	"math"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

const fullDay = 24 * time.Hour

// timingOutAfter advertises d, and adopts nothing else.
func timingOutAfter(d time.Duration) stack.TCP {
	return stack.TCP{UTO: stack.UTO{Enabled: true, Advertise: d, Min: d, Max: d}}
}

// expectResumption checks that a stream goes on intact, and that the smoothed
// round trip never shows the outage, as it would after a single such sample.
func (p *pair) expectResumption() {
	p.t.Helper()
	p.local.StopSending()
	p.local.Send(50_000)
	var longest time.Duration
	p.RunUntil(5*time.Minute, func() bool {
		longest = max(longest, p.local.Info().RTT)
		return p.peer.Received() == p.local.Sent() && p.local.Info().InFlight == 0
	})
	between(p.t, "the longest round trip", longest, roundTrip, time.Second)
	p.expectDelivery(p.local, p.peer, 5*time.Second)
	equal(p.t, "the error", p.local.Err(), nil)
}

func TestOutageIsSurvivedUpToTheDeadlineAndNoLonger(t *testing.T) {
	for _, timeout := range []time.Duration{time.Minute, time.Hour, 3 * fullDay, 22 * fullDay} {
		for load, start := range map[string]func(*pair){
			"busy": func(p *pair) {
				p.local.Send(sim.Endless)
				p.Run(time.Second)
			},
			"idle": func(p *pair) { check(p.local.KeepAlive(timeout/7, timeout/7, 3)) },
		} {
			connect := func(t *testing.T) *pair {
				// The wait is the peer's wish alone.
				obliging := stack.TCP{UTO: stack.UTO{Enabled: true, Advertise: time.Second, Min: time.Second, Max: 30 * fullDay}}
				p := setup{}.connect(t, roomy(10*emulator.Mbit), obliging, timingOutAfter(timeout))
				start(p)
				return p
			}
			t.Run(timeout.String()+"/"+load+"/ends in time", func(t *testing.T) {
				p := connect(t)
				p.Path.Outage(timeout - time.Second)
				p.Run(timeout - time.Second)
				p.local.StopSending()
				p.Run(2 * time.Second)
				p.expectResumption()
			})
			t.Run(timeout.String()+"/"+load+"/lasts", func(t *testing.T) {
				p := connect(t)
				p.Path.Outage(emulator.Forever)
				p.expectTimeout(p.Now()+timeout, 50*ms)
			})
		}
	}
}

func TestFinalRetryGoesOutOneRTOBeforeTheDeadline(t *testing.T) {
	p := setup{}.connect(t, roomy(0), advertising(time.Hour), advertising(0))
	rto := p.local.Info().RTO
	deadline := p.cutAndSend() + time.Hour
	p.expectTimeout(deadline, ms)
	tries := p.sent(0).Data()
	equal(t, "the time of the last try", tries[len(tries)-1].At, deadline-rto)
}

// If only the ACKs were lost, the first one afterwards echoes a timestamp from
// before the outage (RFC 7323, 4.3).
func TestFirstRoundTripAfterAnOutageIsNotItsLength(t *testing.T) {
	for lost, cut := range map[string]func(*pair){
		"everything":        func(p *pair) { p.Path.Outage(time.Hour) },
		"nothing, but held": func(p *pair) { p.Path.Stall(time.Hour) },
		"data":              func(p *pair) { p.Link(p.local.side).Outage(time.Hour) },
		"ACKs":              func(p *pair) { p.Link(p.peer.side).Outage(time.Hour) },
	} {
		for load, size := range map[string]int64{"one segment": 100, "a window": 100_000} {
			t.Run(lost+"/"+load, func(t *testing.T) {
				everyEnd(t, func(t *testing.T, s setup) {
					p := s.connect(t, roomy(0), advertising(2*time.Hour), advertising(0))
					p.Run(time.Second)
					cut(p)
					p.local.Send(size)
					p.Run(time.Hour)
					p.expectResumption()
					p.local, p.peer = p.peer, p.local
					p.expectResumption()
				})
			})
		}
	}
}

func TestOutageAcrossTheWrapOfTimestampsAndSequenceNumbers(t *testing.T) {
	type numbers struct{ seq, stamp uint32 }
	everyEnd(t, func(t *testing.T, s setup) {
		connect := func(uptime time.Duration) (p *pair, first numbers, latest *numbers) {
			c := s.config(roomy(0), advertising(2*time.Hour), advertising(0))
			c.Client.Uptime, c.Server.Uptime = uptime, uptime
			p, latest = s.build(t, c), new(numbers)
			p.Rewrite(func(segment sim.Segment, raw header.TCP) {
				if segment.From == p.local.side {
					*latest = numbers{raw.SequenceNumber(), segment.Timestamps.Value}
					if segment.Flags.Contains(sim.SYN) {
						first = *latest
					}
				}
			})
			p.connect()
			return p, first, latest
		}
		// Both numbers follow the clock, so a trial tells the uptime at which the
		// timestamp wraps in mid-outage, and the sequence in the first window.
		const sequenceTick = 64 * time.Nanosecond
		_, trial, _ := connect(0)
		uptime := time.Duration(-trial.stamp)*ms + (1<<32)*ms - 30*time.Minute
		uptime += time.Duration(math.MaxUint32-5000-trial.seq-uint32(uptime/sequenceTick)) * sequenceTick

		p, first, latest := connect(uptime)
		p.Path.Outage(time.Hour)
		p.local.Send(100_000)
		p.Run(time.Hour)
		p.expectResumption()
		if latest.seq > first.seq || latest.stamp > first.stamp {
			t.Errorf("the numbers went from %+v to %+v, and did not both wrap", first, *latest)
		}
		check(p.local.Configure(advertise(3 * time.Hour)))
		p.Run(time.Second)
		equal(t, "a value sent after the wrap", p.peer.Info().UTO.Remote, 3*time.Hour)
	})
}

// After 24.8 days a new timestamp compares as older than the last (RFC 7323, 5.5).
func TestSilenceLongerThanHalfTheTimestampSpace(t *testing.T) {
	for _, silence := range []time.Duration{22 * fullDay, 25 * fullDay, 49 * fullDay, 60 * fullDay} {
		t.Run(silence.String(), func(t *testing.T) {
			p := setup{}.connect(t, roomy(0), advertising(0), advertising(0))
			p.Run(silence)
			check(p.local.Configure(advertise(time.Hour)))
			p.expectResumption()
			equal(t, "the value at the peer", p.peer.Info().UTO.Remote, time.Hour)
		})
	}
}

func TestSegmentsThatAcknowledgeNothingAreNoProgress(t *testing.T) {
	p := setup{}.connect(t, roomy(0), timingOutAfter(time.Minute), advertising(0))
	p.Drop(p.isLocalData)
	p.local.Send(100)
	deadline := p.Now() + time.Minute
	for range 11 {
		p.Run(5 * time.Second)
		p.local.Send(100)
		p.peer.Send(100)
	}
	p.expectTimeout(deadline, ms)
	equal(t, "bytes heard meanwhile", p.local.Received(), 1100)
}

func TestShortTimeoutOfTheApplicationBeatsThePeersLongOne(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		impatient := advertising(0)
		impatient.UserTimeout = 15 * time.Second
		p := s.connect(t, roomy(0), impatient, advertising(72*time.Hour))
		succeed(p.local.host.Stack.DisableNIC(p.local.host.NIC))
		p.Run(time.Minute)
		p.local.Send(1)
		p.expectTimeout(p.Now()+15*time.Second, ms)
	})
}

func TestLongRoamFailsDialsAndLeavesAllElseWorking(t *testing.T) {
	const roam = 150 * time.Second
	for _, s := range []setup{{}, {forwarder: true}} {
		p := s.connect(t, roomy(10*emulator.Mbit), advertising(0), advertising(0))
		p.local.Send(sim.Endless)
		p.Run(time.Second)
		p.Path.Outage(roam)
		dial, events := must(p.Client.Dial(sim.Port)), 0
		p.RunUntil(roam, func() bool { events++; return false })
		equal(t, "the dial timed out", dial.TimedOut(), true)
		between(t, "events, of which a spinning timer would make many", events, 1, 500)

		p.local.host.Moved()
		p.expectDelivery(p.local, p.peer, 2*time.Second)
		p.connect().local.Send(10_000)
		p.expectDelivery(p.local, p.peer, time.Second)
	}
}
