package bridge

import (
	"context"
	"maps"
	"slices"
	"testing"
)

func TestASlowReaderLearnsWhatItMissed(t *testing.T) {
	const extra = 7
	var f Feed
	slow := f.Subscribe(t.Context())
	for i := range queueLength + extra {
		f.Publish(EventUndo, func() Event { return Event{Cwnd: i} })
	}
	f.Close()
	got := slices.Collect(slow)
	if len(got) != queueLength || got[0] != (Event{Kind: EventUndo, Cwnd: extra, Missed: extra}) || got[1].Missed != 0 {
		t.Errorf("got %d events, starting with %+v", len(got), got[:2])
	}
	if total := maps.Collect(f.Totals())[EventUndo]; total != queueLength+extra || f.Dropped() != extra {
		t.Errorf("%d in all and %d dropped, want %d and %d", total, f.Dropped(), queueLength+extra, extra)
	}
	if late := slices.Collect(f.Subscribe(t.Context())); len(late) > 0 {
		t.Errorf("a closed feed gave %+v", late)
	}
}

func TestEveryEventIsReadOrMissed(t *testing.T) {
	const published = 10 * queueLength
	var f Feed
	events := f.Subscribe(t.Context())
	go func() {
		defer f.Close()
		for range published {
			f.Publish(EventLinkUp, func() Event { return Event{} })
		}
	}()
	var read, missed int
	for e := range events {
		read, missed = read+1, missed+e.Missed
	}
	if read+missed != published || uint64(missed) != f.Dropped() {
		t.Errorf("of %d, read %d and missed %d, with %d dropped", published, read, missed, f.Dropped())
	}
}

func TestAnEventWithoutReadersIsOnlyCounted(t *testing.T) {
	var f Feed
	ctx, cancel := context.WithCancel(t.Context())
	gone := f.Subscribe(ctx)
	cancel()
	_ = slices.Collect(gone)
	f.mu.Lock() // held until the reader is forgotten
	defer f.mu.Unlock()

	described := 0
	allocations := testing.AllocsPerRun(9, func() {
		f.Publish(EventLocalMove, func() Event { described++; return Event{} })
	})
	if total := maps.Collect(f.Totals())[EventLocalMove]; allocations != 0 || described != 0 || total != 10 {
		t.Errorf("%v allocations, %d described and %d counted, want 0, 0 and 10", allocations, described, total)
	}
}
