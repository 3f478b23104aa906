package tcptest

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// restamp gives the peer's timestamps another clock, and hides that from the peer.
func (p *pair) restamp(clock func(time.Duration) uint32) {
	original := map[uint32]uint32{}
	p.Rewrite(func(s sim.Segment, h header.TCP) {
		if s.Timestamps == nil {
			return
		}
		stamps := h.Options()[slices.Index(h.Options(), header.TCPOptionTS)+2:]
		if s.From == p.peer.side {
			stamp := 1 + clock(p.Now())
			original[stamp] = s.Timestamps.Value
			binary.BigEndian.PutUint32(stamps, stamp)
		} else {
			binary.BigEndian.PutUint32(stamps[4:], original[s.Timestamps.Echo])
		}
	})
}

// BBR takes from the peer's timestamps how long an ACK has waited, which is then no sign of a queue.
func TestPeersClockCannotMakeBBRBuildAQueue(t *testing.T) {
	random, forged := rand.New(rand.NewPCG(1, 1)), uint32(0)
	ticks := func(tick time.Duration) func(time.Duration) uint32 {
		return func(now time.Duration) uint32 { return uint32(now / tick) }
	}
	run := func(t *testing.T, clock func(time.Duration) uint32) (goodput float64, queue time.Duration) {
		p := withBBR.build(t, withBBR.config(withLoss(emulator.Symmetric(bbrRate, roundTrip, time.Second), 0.005), stack.TCP{}, stack.TCP{}))
		p.restamp(clock)
		p.connect().local.Send(sim.Endless)
		p.Run(3 * time.Second)
		const samples = 90
		for range samples {
			p.Run(100 * ms)
			queue += (p.local.Info().RTT - roundTrip) / samples
		}
		return p.peer.Goodput(3*time.Second, p.Now()), queue
	}
	_, usual := run(t, ticks(ms))
	for name, clock := range map[string]func(time.Duration) uint32{
		"10 ms": ticks(10 * ms), "1 µs": ticks(time.Microsecond), "100 ppm slow": ticks(ms + ms/10_000), "stopped": ticks(time.Hour),
		"jumps":       func(now time.Duration) uint32 { return uint32(now/ms) + uint32(now/time.Second)<<29 },
		"steps":       func(now time.Duration) uint32 { return uint32(now.Truncate(100*ms) / ms) },
		"falls 60 ms": func(now time.Duration) uint32 { return uint32(min(now, max(time.Second, now-60*ms)) / ms) },
		"random":      func(time.Duration) uint32 { forged += random.Uint32N(1 << 20); return forged },
	} {
		t.Run(name, func(t *testing.T) {
			goodput, queue := run(t, clock)
			between(t, "goodput", goodput, 4.3, 5)
			most := usual + roundTrip/4
			if name == "falls 60 ms" {
				most += 60 * ms // nothing tells this from a longer way back
			}
			between(t, "the mean wait in the queue", queue, 0, most)
		})
	}
}
