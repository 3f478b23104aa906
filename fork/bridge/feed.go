package bridge

import (
	"context"
	"iter"
	"sync"
	"sync/atomic"
)

// queueLength is how far a reader may fall behind before it loses events. It is our
// choice: it holds one event from each of a few thousand connections, in under 1 MB.
const queueLength = 4096

// Feed counts a stack's events and hands them to its readers. The zero value is
// ready, and its methods are safe for concurrent use.
type Feed struct {
	totals  [len(eventNames)]atomic.Uint64
	dropped atomic.Uint64
	// watched is set while there is a reader. Without one, Publish takes no lock.
	watched atomic.Bool

	mu sync.Mutex
	// queues maps each reader's queue to the stop function of its context.AfterFunc.
	queues map[chan numberedEvent]func() bool
	next   uint64
	closed bool
}

// numberedEvent lets a reader see the size of a gap.
type numberedEvent struct {
	Event
	number uint64
}

// Publish counts an event, and calls describe only if somebody reads. It never
// waits for a reader. A full queue loses its oldest event, so that a later one
// is always there to tell of the loss.
func (f *Feed) Publish(kind EventKind, describe func() Event) {
	f.totals[kind].Add(1)
	if !f.watched.Load() {
		return
	}
	event := describe()
	event.Kind = kind
	f.mu.Lock()
	defer f.mu.Unlock()
	for queue := range f.queues {
		if len(queue) == cap(queue) {
			select {
			case <-queue:
				f.dropped.Add(1)
			default:
			}
		}
		queue <- numberedEvent{event, f.next} // has room, as only the lock's holder sends
	}
	f.next++
}

// Subscribe queues events from now until ctx ends or the feed closes. The
// sequence yields them to one goroutine, and ends after the last.
func (f *Feed) Subscribe(ctx context.Context) iter.Seq[Event] {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return func(func(Event) bool) {}
	}
	if f.queues == nil {
		f.queues = map[chan numberedEvent]func() bool{}
	}
	queue, expected := make(chan numberedEvent, queueLength), f.next
	f.queues[queue] = context.AfterFunc(ctx, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.unsubscribeLocked(queue)
	})
	f.watched.Store(true)
	return func(yield func(Event) bool) {
		for e := range queue {
			e.Missed, expected = int(e.number-expected), e.number+1
			if !yield(e.Event) {
				return
			}
		}
	}
}

func (f *Feed) unsubscribeLocked(queue chan numberedEvent) {
	if stop, ok := f.queues[queue]; ok {
		stop()
		close(queue)
		delete(f.queues, queue)
		f.watched.Store(len(f.queues) > 0)
	}
}

// Close ends every subscription, later ones too.
func (f *Feed) Close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	for queue := range f.queues {
		f.unsubscribeLocked(queue)
	}
}

// Totals yields every kind in order, with its count since the stack began.
func (f *Feed) Totals() iter.Seq2[EventKind, uint64] {
	return func(yield func(EventKind, uint64) bool) {
		for kind := EventKind(1); int(kind) < len(f.totals); kind++ {
			if !yield(kind, f.totals[kind].Load()) {
				return
			}
		}
	}
}

// Dropped returns how many events the readers have lost between them.
func (f *Feed) Dropped() uint64 { return f.dropped.Load() }
