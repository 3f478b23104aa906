package emulator

import (
	"cmp"
	"math"
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

// bench is a path with a scheduler, and a record of what its Up link delivers.
type bench struct {
	*Path
	now      time.Duration
	events   []benchEvent
	sent     int
	arrivals []arrival
}

type benchEvent struct {
	at  time.Duration
	run func()
}

type arrival struct {
	number int
	at     time.Duration
}

// slow sends one of the bench's packets in 1 ms, and delivers it 10 ms later.
var slow = Params{Rate: 8 * Mbit, Delay: 10 * ms}

func newBench(t *testing.T, up Params, seed uint64) *bench {
	t.Helper()
	b := new(bench)
	var err error
	b.Path, err = New(b, Config{Up: up}, seed)
	if err != nil {
		t.Fatal(err)
	}
	b.Up.Deliver = func(p []byte) { b.arrivals = append(b.arrivals, arrival{int(p[0])<<8 | int(p[1]), b.now}) }
	return b
}

func (b *bench) Now() time.Duration           { return b.now }
func (b *bench) At(t time.Duration, f func()) { b.events = append(b.events, benchEvent{t, f}) }

func (b *bench) runTo(t time.Duration) {
	for {
		slices.SortStableFunc(b.events, func(x, y benchEvent) int { return cmp.Compare(x.at, y.at) })
		if len(b.events) == 0 || b.events[0].at > t {
			b.now = t
			return
		}
		e := b.events[0]
		b.events, b.now = b.events[1:], max(b.now, e.at)
		e.run()
	}
}

// send offers count packets of 1000 bytes, numbered on from 0.
func (b *bench) send(count int) {
	for range count {
		p := make([]byte, 1000)
		p[0], p[1] = byte(b.sent>>8), byte(b.sent)
		b.sent++
		b.Up.Send(p)
	}
}

func (b *bench) expect(t *testing.T, counters Counters, arrivals ...arrival) {
	t.Helper()
	b.runTo(time.Hour)
	if !slices.Equal(b.arrivals, arrivals) {
		t.Errorf("arrivals: got %v, want %v", b.arrivals, arrivals)
	}
	counters.Sent, counters.Delivered = b.sent, len(arrivals)
	if got := b.Up.Counters(); got != counters {
		t.Errorf("counters: got %+v, want %+v", got, counters)
	}
}

func TestQueueHoldsItsTimeAndDropsTheTail(t *testing.T) {
	p := slow
	p.Queue = 2 * ms
	b := newBench(t, p, 0)
	b.send(5)
	b.runTo(ms)
	b.send(2)
	b.expect(t, Counters{Dropped: 3}, arrival{0, 11 * ms}, arrival{1, 12 * ms}, arrival{2, 13 * ms}, arrival{5, 14 * ms})
}

func TestStallPostponesAllAndLosesNone(t *testing.T) {
	p := slow
	p.Queue = ms
	b := newBench(t, p, 0)
	b.send(1)
	b.runTo(5 * ms)
	b.Stall(60 * ms)
	b.runTo(45 * ms)
	b.Stall(60 * ms) // The two overlap, and make 100 ms.
	b.send(3)
	b.expect(t, Counters{}, arrival{0, 111 * ms}, arrival{1, 116 * ms}, arrival{2, 117 * ms}, arrival{3, 118 * ms})
}

func TestOutageLosesPacketsInFlightToo(t *testing.T) {
	b := newBench(t, slow, 0)
	b.send(2)
	b.runTo(11 * ms)
	b.Outage(9 * ms)
	b.send(1)
	b.runTo(20 * ms)
	b.send(1)
	b.expect(t, Counters{Lost: 2}, arrival{0, 11 * ms}, arrival{3, 31 * ms})
}

func TestHandover(t *testing.T) {
	// Packets 0 and 1 are on the old path, 2 is sent in the gap and 3 after it.
	for name, c := range map[string]struct {
		old      Fate
		counters Counters
		arrivals []arrival
	}{
		"drop":    {Drop, Counters{Lost: 3}, []arrival{{3, 8 * ms}}},
		"drain":   {Drain, Counters{Lost: 1}, []arrival{{3, 8 * ms}, {0, 11 * ms}, {1, 12 * ms}}},
		"forward": {Forward, Counters{Dropped: 1}, []arrival{{0, 8 * ms}, {1, 10 * ms}, {2, 12 * ms}}},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, slow, 0)
			b.send(2)
			if err := b.Handover(Symmetric(4*Mbit, 2*ms, 4*ms), 5*ms, c.old); err != nil {
				t.Fatal(err)
			}
			b.send(1)
			b.runTo(5 * ms)
			b.send(1)
			b.expect(t, c.counters, c.arrivals...)
		})
	}
}

func TestHandoverLeavesAStallBehind(t *testing.T) {
	b := newBench(t, slow, 0)
	b.send(1)
	b.Stall(100 * ms)
	if err := b.Handover(Config{Up: slow}, 0, Drain); err != nil {
		t.Fatal(err)
	}
	b.send(1)
	b.expect(t, Counters{}, arrival{1, 11 * ms}, arrival{0, 111 * ms})
}

func TestMTUFilterAndTap(t *testing.T) {
	b := newBench(t, Params{MTU: 990}, 0)
	b.Up.Filter = func(p []byte) []byte { return [][]byte{nil, p, p[:990]}[p[1]] }
	var events []Event
	b.Up.Tap = func(e Event, _ []byte) { events = append(events, e) }
	b.send(3)
	b.expect(t, Counters{Filtered: 1, TooBig: 1}, arrival{2, 0})
	if want := []Event{Sent, Filtered, Sent, TooBig, Sent, Delivered}; !slices.Equal(events, want) {
		t.Errorf("the tap saw %v, want %v", events, want)
	}
}

func TestJitterVariesTheDelayAndKeepsTheOrder(t *testing.T) {
	p := slow
	p.Jitter = 5 * ms
	b := newBench(t, p, 0)
	b.send(500)
	b.runTo(time.Hour)
	var most time.Duration
	for i, a := range b.arrivals {
		extra := a.at - time.Duration(i+11)*ms
		if a.number != i || extra < 0 || extra > p.Jitter {
			t.Fatalf("arrival %d is %v", i, a)
		}
		most = max(most, extra)
	}
	if most < 4*ms {
		t.Errorf("the most jitter was %v of %v", most, p.Jitter)
	}
}

func TestRandomFaultsHitTheirShareAndFollowTheSeed(t *testing.T) {
	const count = 10000
	p := slow
	p.Loss, p.Duplicate, p.Reorder, p.ReorderDelay = 0.1, 0.05, 0.2, 30*ms
	run := func(seed uint64) *bench {
		b := newBench(t, p, seed)
		b.send(count)
		b.runTo(time.Hour)
		return b
	}
	b := run(1)
	c, late := b.Up.Counters(), 0
	for _, a := range b.arrivals {
		if a.at == time.Duration(a.number+11)*ms+p.ReorderDelay {
			late++
		}
	}
	for name, share := range map[string]float64{
		"loss":        float64(c.Lost) / count / p.Loss,
		"duplication": float64(c.Duplicated) / float64(count-c.Lost) / p.Duplicate,
		"reordering":  float64(late) / float64(c.Delivered) / p.Reorder,
	} {
		if math.Abs(share-1) > 0.15 {
			t.Errorf("%s is %.2f times what was asked for", name, share)
		}
	}
	if len(b.arrivals) != count-c.Lost+c.Duplicated {
		t.Errorf("%d arrivals do not match %+v", len(b.arrivals), c)
	}
	if !slices.Equal(b.arrivals, run(1).arrivals) || slices.Equal(b.arrivals, run(2).arrivals) {
		t.Error("the seed does not decide the arrivals")
	}
}

func TestBadParamsAreRefused(t *testing.T) {
	for _, p := range []Params{
		{Rate: -1}, {Queue: -1}, {Loss: 1.5}, {Duplicate: math.NaN()}, {Reorder: 0.1},
		{QueuePackets: -1}, {Policer: Policer{Rate: Mbit}}, {Policer: Policer{Rate: -1, Burst: 1500}},
		{QueueBytes: -1}, {CoDel: CoDel{Target: -1}}, {LossBurst: 0.5}, {Loss: 0.9, LossBurst: 2}, {GilbertElliott: GilbertElliott{R: 2}},
	} {
		b := newBench(t, slow, 0)
		_, err := New(b, Config{Down: p}, 0)
		if err == nil || b.Up.SetParams(p) == nil || b.Handover(Config{Down: p}, 0, Drop) == nil || b.Up.Params() != slow {
			t.Errorf("%+v was accepted", p)
		}
	}
}

func TestExtraDelayHoldsBackOnlyItsOwnFlow(t *testing.T) {
	b := newBench(t, slow, 0)
	b.Up.ExtraDelay = func(p []byte) time.Duration { return [...]time.Duration{20 * ms, 0}[p[1]%2] }
	b.send(4)
	b.runTo(20 * ms)
	b.Stall(100 * ms)
	b.expect(t, Counters{}, arrival{1, 12 * ms}, arrival{3, 14 * ms}, arrival{0, 131 * ms}, arrival{2, 133 * ms})
}

func TestPacketsBeyondTheHorizonAreNotKept(t *testing.T) {
	b := newBench(t, slow, 1)
	b.Up.Horizon = 13 * ms
	b.send(100)
	if kept := len(b.Up.travelling); kept != 3 {
		t.Errorf("the link keeps %d packets, want 3", kept)
	}
	b.runTo(b.Up.Horizon)
	if want := []arrival{{0, 11 * ms}, {1, 12 * ms}, {2, 13 * ms}}; !slices.Equal(b.arrivals, want) {
		t.Errorf("got %v, want %v", b.arrivals, want)
	}
}
