package emulator

import (
	"slices"
	"testing"
	"time"
)

func TestQueueHoldsItsCountOfPackets(t *testing.T) {
	p := slow
	p.QueuePackets = 2
	b := newBench(t, p, 0)
	b.send(3)
	b.runTo(ms)
	b.send(2)
	b.expect(t, Counters{Dropped: 2}, arrival{0, 11 * ms}, arrival{1, 12 * ms}, arrival{3, 13 * ms})
}

func TestOutageEmptiesAQueueOfPackets(t *testing.T) {
	b := newBench(t, Params{Rate: 8 * Mbit, QueuePackets: 1}, 0)
	b.send(1)
	b.Outage(0)
	b.send(1)
	b.expect(t, Counters{Lost: 1}, arrival{1, ms})
}

func TestQueuedReportsTheWaitForTheTransmitter(t *testing.T) {
	for name, c := range map[string]struct {
		params Params
		want   []time.Duration
	}{
		"rate":  {slow, []time.Duration{0, ms, 2 * ms, 2 * ms}},
		"trace": {traced(t, 2*ms, 10*ms), []time.Duration{2 * ms, 10 * ms, 10 * ms}},
	} {
		c.params.QueuePackets = 3
		b := newBench(t, c.params, 0)
		var waits []time.Duration
		b.Up.Queued = func(_ []byte, wait time.Duration) { waits = append(waits, wait) }
		b.send(4)
		b.runTo(ms)
		b.send(1)
		if !slices.Equal(waits, c.want) {
			t.Errorf("%s: the waits are %v, want %v", name, waits, c.want)
		}
	}
}

func TestEachKindOfLimitHoldsWithAndWithoutCoDel(t *testing.T) {
	for _, p := range []Params{{Queue: 2 * ms}, {QueuePackets: 3}, {QueueBytes: 3000}, {QueueBytes: 3999}} {
		for _, p.CoDel.Enabled = range []bool{false, true} {
			p.Rate, p.Delay = slow.Rate, slow.Delay
			b := newBench(t, p, 0)
			b.send(5)
			b.runTo(ms)
			b.send(2)
			b.expect(t, Counters{Dropped: 3}, arrival{0, 11 * ms}, arrival{1, 12 * ms}, arrival{2, 13 * ms}, arrival{5, 14 * ms})
		}
	}
}

func TestChangeKeepsTheQueueUnderALimitOfAnotherKind(t *testing.T) {
	b := newBench(t, slow, 0)
	b.send(2)
	if err := b.Change(Config{Up: Params{Rate: 4 * Mbit, Delay: 10 * ms, QueueBytes: 3000}}); err != nil {
		t.Fatal(err)
	}
	b.send(2)
	b.expect(t, Counters{Dropped: 1}, arrival{0, 11 * ms}, arrival{1, 12 * ms}, arrival{2, 14 * ms})
}

func TestChangeToATraceLetsTheQueueGoFirst(t *testing.T) {
	b := newBench(t, Params{Rate: Mbit}, 0)
	b.send(1)
	if err := b.Change(Config{Up: traced(t, 5*ms)}); err != nil {
		t.Fatal(err)
	}
	b.send(1)
	b.expect(t, Counters{}, arrival{0, 8 * ms}, arrival{1, 10 * ms})
}
