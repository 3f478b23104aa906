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
