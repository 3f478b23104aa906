package emulator

import (
	"testing"
	"time"
)

func traced(t *testing.T, times ...time.Duration) Params {
	t.Helper()
	trace, err := NewTrace(times)
	if err != nil {
		t.Fatal(err)
	}
	return Params{Trace: trace}
}

func TestTraceSendsBytesAtItsTimesAndLoops(t *testing.T) {
	b := newBench(t, traced(t, 2*ms, 10*ms), 1)
	b.send(4)
	b.runTo(30 * ms)
	b.send(2) // The chances at 20 and 22 ms have gone unused.
	b.expect(t, Counters{Sent: 6, Delivered: 6},
		arrival{0, 2 * ms}, arrival{1, 10 * ms}, arrival{2, 10 * ms}, arrival{3, 12 * ms}, arrival{4, 30 * ms}, arrival{5, 32 * ms})
}

func TestTraceQueueIsSizedAtTheMeanRate(t *testing.T) {
	p := traced(t, 100*ms, 100*ms, 100*ms, 100*ms)
	p.Queue = 25 * ms // 1500 bytes
	b := newBench(t, p, 1)
	b.send(3)
	b.expect(t, Counters{Sent: 3, Delivered: 2, Dropped: 1}, arrival{0, 100 * ms}, arrival{1, 100 * ms})
}

func TestTraceBeginsWhenItsPathOpens(t *testing.T) {
	b := newBench(t, slow, 1)
	b.runTo(3 * ms)
	if err := b.Handover(Config{Up: traced(t, 50*ms)}, 4*ms, Forward); err != nil {
		t.Fatal(err)
	}
	b.send(1)
	b.expect(t, Counters{Sent: 1, Delivered: 1}, arrival{0, 57 * ms})
}
