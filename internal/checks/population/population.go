// Package population draws ordinary paths at random, so that the sender is judged on
// paths that nobody chose. The client sends the data, so Up is the data's direction.
package population

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// A flow on one of these paths is measured between these times.
const (
	From = 4 * time.Second
	To   = 12 * time.Second
)

const (
	packetSize  = 1500
	payloadSize = 1448
	// leastQueue is in packets.
	leastQueue = 10
)

// Path is one draw.
type Path struct {
	emulator.Config
	Seed uint64
	// Late, unless zero, is the longest time for which a busy host holds the sender up.
	Late time.Duration
	// Shared marks the paths on which a second run has a CUBIC flow as a rival.
	Shared bool
}

// Draw returns the same path for the same seed. Each range is log-uniform.
func Draw(seed uint64) Path {
	r := rand.New(rand.NewPCG(seed, 0))
	between := func(least, most float64) float64 { return least * math.Pow(most/least, r.Float64()) }
	sometimes := func(share, least, most float64) float64 {
		if value := between(least, most); r.Float64() < share {
			return value
		}
		return 0
	}
	milliseconds := func(n float64) time.Duration { return time.Duration(n * float64(time.Millisecond)) }

	roundTrip, rate := between(10, 250), between(2, 60)*float64(emulator.Mbit)
	data := emulator.Params{
		Rate:   emulator.Rate(rate),
		Delay:  milliseconds(roundTrip / 2),
		Queue:  milliseconds(max(between(0.25, 8)*roundTrip, 1000*leastQueue*packetSize*8/rate)),
		Jitter: milliseconds(sometimes(0.75, 0.03, 0.5) * roundTrip),
		Bunch:  milliseconds(sometimes(0.33, 2, 15)),
		Loss:   sometimes(0.66, 0.001, 0.05),
	}
	acks := data
	if ratio := sometimes(0.25, 10, 60); ratio != 0 {
		acks.Rate = emulator.Rate(rate / ratio)
	}
	return Path{emulator.Config{Up: data, Down: acks}, seed, milliseconds(sometimes(0.25, 2, 20)), r.Float64() < 0.25}
}

// Capacity is the most goodput that any sender can have on the path, in bits a second.
func (p Path) Capacity() float64 {
	return float64(p.Up.Rate) * payloadSize / packetSize * (1 - p.Up.Loss)
}

// String describes the path, and leaves out what it does not have.
func (p Path) String() string {
	var text strings.Builder
	add := func(format string, value float64) {
		if value != 0 {
			fmt.Fprintf(&text, format, value)
		}
	}
	add("%.1f Mbit/s", float64(p.Up.Rate)/float64(emulator.Mbit))
	add(", %.0f ms", 2000*p.Up.Delay.Seconds())
	add(", queue %.0f ms", 1000*p.Up.Queue.Seconds())
	add(", jitter %.1f ms", 1000*p.Up.Jitter.Seconds())
	add(", bunches %.0f ms", 1000*p.Up.Bunch.Seconds())
	add(", loss %.1f%%", 100*p.Up.Loss)
	if p.Down.Rate != p.Up.Rate {
		add(", ACKs at 1/%.0f", float64(p.Up.Rate)/float64(p.Down.Rate))
	}
	return text.String()
}
