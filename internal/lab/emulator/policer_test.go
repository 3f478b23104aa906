package emulator

import (
	"testing"
	"time"
)

func TestPolicerPassesItsBurstPlusRateTimesTime(t *testing.T) {
	for _, p := range []Policer{{Rate: Mbit, Burst: 15_000}, {Rate: 3 * Mbit, Burst: 2500}, {Rate: 10 * Mbit, BurstTime: 100 * ms}} {
		b := newBench(t, Params{Policer: p}, 0)
		// The second round shows that an idle bucket fills up, and no further.
		for _, start := range []time.Duration{0, time.Minute} {
			before := len(b.arrivals)
			for at := time.Duration(0); at <= 500*ms; at += ms {
				b.runTo(start + at)
				b.send(200)
				b.runTo(start + at)
				want := p.Burst + int((p.BurstTime+at).Milliseconds()*int64(p.Rate)/8000)
				if got := 1000 * (len(b.arrivals) - before); got > want || got < want-1000 {
					t.Fatalf("%+v passed %d bytes in %v, want %d to within a packet", p, got, at, want)
				}
			}
		}
		if c := b.Up.Counters(); c.Dropped != c.Sent-c.Delivered {
			t.Errorf("%+v counted %+v", p, c)
		}
	}
}

func TestNewPathHasAFullBucketAndAnEmptyQueue(t *testing.T) {
	for _, p := range []Params{{Rate: 8 * Mbit, Policer: Policer{Rate: Kbit, Burst: 1000}}, {Rate: 8 * Mbit, QueuePackets: 1}} {
		b := newBench(t, p, 0)
		b.send(2)
		if err := b.Handover(Config{Up: p}, 0, Drain); err != nil {
			t.Fatal(err)
		}
		b.send(2)
		b.expect(t, Counters{Dropped: 2}, arrival{0, ms}, arrival{2, ms})
	}
}
