package emulator

import (
	"cmp"
	"math"
	"slices"
	"testing"
	"time"
)

func withCoDel(p Params) Params {
	p.CoDel.Enabled = true
	return p
}

// recordDrops returns the times of the Up link's drops, as they happen.
func (b *bench) recordDrops() *[]time.Duration {
	times := new([]time.Duration)
	b.Up.Tap = func(e Event, _ []byte) {
		if e == Dropped {
			*times = append(*times, b.now)
		}
	}
	return times
}

// expectControlLaw checks drops that begin with a count. A drop waits for the
// transmitter's next turn, so it may be late by that much.
func expectControlLaw(t *testing.T, drops []time.Duration, first, interval, turn time.Duration, count int) {
	t.Helper()
	if len(drops) < 5 {
		t.Fatalf("there were only %d drops", len(drops))
	}
	due := first
	for i, at := range drops {
		if at < due || at > due+turn {
			t.Fatalf("drop %d is at %v, want %v", i+1, at, due)
		}
		if i == 0 {
			due = at
		}
		due += time.Duration(float64(interval) / math.Sqrt(float64(count+i)))
	}
}

func TestCoDelDropsAtIntervalOverRootOfCount(t *testing.T) {
	for name, link := range map[string]Params{"rate": slow, "trace": traced(t, ms)} {
		for _, link.CoDel = range []CoDel{{Enabled: true}, {Enabled: true, Target: 20 * ms, Interval: 300 * ms}} {
			t.Run(name, func(t *testing.T) {
				b := newBench(t, link, 0)
				drops := b.recordDrops()
				b.send(10_000)
				b.runTo(3 * time.Second)
				target, interval := cmp.Or(link.CoDel.Target, 5*ms), cmp.Or(link.CoDel.Interval, 100*ms)
				expectControlLaw(t, *drops, target+interval, interval, ms, 1)
			})
		}
	}
}

func TestCoDelResumesARecentRateOfDrops(t *testing.T) {
	for _, pause := range []time.Duration{time.Second, 3 * time.Second} {
		b := newBench(t, withCoDel(slow), 0)
		drops := b.recordDrops()
		b.send(600)
		b.runTo(pause)
		count := len(*drops) - 1
		if pause > 600*ms+16*100*ms {
			count = 1
		}
		*drops = nil
		b.send(600)
		b.runTo(time.Hour)
		expectControlLaw(t, *drops, pause+105*ms, 100*ms, ms, count)
	}
}

func TestCoDelLetsAShortBurstAndAShortQueuePass(t *testing.T) {
	b := newBench(t, withCoDel(slow), 0)
	var waits []time.Duration
	b.Up.Queued = func(_ []byte, wait time.Duration) { waits = append(waits, wait) }
	b.send(100)
	b.runTo(time.Second)
	if len(b.arrivals) != 100 || len(waits) != 100 || waits[99] != 99*ms {
		t.Errorf("%d of a burst of 100 ms arrived, after waits of %v", len(b.arrivals), waits)
	}

	// Each packet waits 160 ms, but with less than a full packet behind it.
	b = newBench(t, withCoDel(Params{Rate: 100 * Kbit}), 0)
	b.send(2)
	for range 50 {
		b.send(1)
		b.runTo(b.now + 80*ms)
	}
	if c := b.Up.Counters(); c.Dropped != 0 {
		t.Errorf("a queue of two packets had %+v", c)
	}
}

func TestCoDelSeesAStallAsAWait(t *testing.T) {
	for _, link := range []Params{slow, traced(t, ms)} {
		b := newBench(t, withCoDel(link), 0)
		drops := b.recordDrops()
		b.Stall(time.Second)
		b.send(1000)
		b.runTo(time.Second - 1)
		if len(b.arrivals) != 0 {
			t.Errorf("%d packets arrived in the stall", len(b.arrivals))
		}
		b.runTo(time.Hour)
		expectControlLaw(t, *drops, 1100*ms, 100*ms, ms, 1)
	}
}

// Until it drops, CoDel must be the same first-in, first-out queue.
func TestShortQueueUnderCoDelMeetsEachEventAsDropTailDoes(t *testing.T) {
	for name, event := range map[string]func(*bench, Params) error{
		"stall":     func(b *bench, _ Params) error { b.Stall(7 * ms); return nil },
		"outage":    func(b *bench, _ Params) error { b.Outage(ms); return nil },
		"drop":      func(b *bench, p Params) error { return b.Handover(Config{Up: p}, ms, Drop) },
		"drain":     func(b *bench, p Params) error { b.Stall(3 * ms); return b.Handover(Config{Up: p}, ms, Drain) },
		"forward":   func(b *bench, p Params) error { return b.Handover(Config{Up: p}, ms, Forward) },
		"other aqm": func(b *bench, p Params) error { p.CoDel.Enabled = !p.CoDel.Enabled; return b.Change(Config{Up: p}) },
	} {
		for _, link := range []Params{slow, traced(t, 2*ms, 2*ms, 7*ms)} {
			run := func(p Params) *bench {
				b := newBench(t, p, 0)
				b.send(10)
				b.runTo(3500 * time.Microsecond)
				if err := event(b, p); err != nil {
					t.Fatal(err)
				}
				b.send(2)
				b.runTo(6 * ms)
				b.send(2)
				b.runTo(time.Hour)
				return b
			}
			got, want := run(withCoDel(link)), run(link)
			if !slices.Equal(got.arrivals, want.arrivals) || got.Up.Counters() != want.Up.Counters() {
				t.Errorf("%s: got %v, want %v", name, got.arrivals, want.arrivals)
			}
		}
	}
}
