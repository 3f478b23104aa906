package sim

import (
	"container/heap"
	"sync"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
)

// epoch is the date at which every run starts.
var epoch = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)

// scheduler holds virtual time and the events that lie ahead in it.
//
// Events run on one goroutine. The lock is for the goroutines of unpatched
// gVisor and of tcp.Forwarder, which set timers while that one waits for them.
type scheduler struct {
	mu     sync.Mutex
	now    time.Duration
	events eventHeap
	count  uint64
	spare  []*event
}

type event struct {
	at    time.Duration
	order uint64 // breaks ties, first come first served
	index int    // in the heap, or notQueued
	run   func()
	// reusable is set if nobody keeps a pointer to the event.
	reusable bool
}

const notQueued = -1

// Now returns the virtual time since the start of the run.
func (s *scheduler) Now() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.now
}

// At has f called at virtual time t, or next if that has passed.
func (s *scheduler) At(t time.Duration, f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var e *event
	if last := len(s.spare) - 1; last >= 0 {
		e, s.spare = s.spare[last], s.spare[:last]
	} else {
		e = &event{index: notQueued, reusable: true}
	}
	e.run = f
	s.scheduleLocked(e, t)
}

// After has f called when d has passed.
func (s *scheduler) After(d time.Duration, f func()) { s.At(s.Now()+d, f) }

func (s *scheduler) scheduleLocked(e *event, t time.Duration) {
	s.count++
	e.at, e.order = max(t, s.now), s.count
	if e.index == notQueued {
		heap.Push(&s.events, e)
	} else {
		heap.Fix(&s.events, e.index)
	}
}

// advance moves to the next event and returns its work. If there is none by
// limit, it moves to limit and returns nil.
func (s *scheduler) advance(limit time.Duration) func() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.events) == 0 || s.events[0].at > limit {
		s.now = max(s.now, limit)
		return nil
	}
	e := s.events[0]
	heap.Pop(&s.events)
	s.now = e.at
	if e.reusable {
		s.spare = append(s.spare, e)
	}
	return e.run
}

type eventHeap []*event

func (h eventHeap) Len() int { return len(h) }

func (h eventHeap) Less(i, j int) bool {
	return h[i].at < h[j].at || h[i].at == h[j].at && h[i].order < h[j].order
}

func (h eventHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *eventHeap) Push(x any) {
	e := x.(*event)
	e.index = len(*h)
	*h = append(*h, e)
}

func (h *eventHeap) Pop() any {
	last := len(*h) - 1
	e := (*h)[last]
	e.index, *h = notQueued, (*h)[:last]
	return e
}

// clock is a host's view of virtual time. It implements [tcpip.Clock].
type clock struct {
	scheduler    *scheduler
	uptime, tick time.Duration
	busy         busy
}

func (c *clock) reading() time.Duration { return c.uptime + c.scheduler.Now().Truncate(c.tick) }

func (c *clock) Now() time.Time { return epoch.Add(c.reading()) }

func (c *clock) NowMonotonic() tcpip.MonotonicTime { return tcpip.MonotonicTime{}.Add(c.reading()) }

func (c *clock) AfterFunc(d time.Duration, f func()) tcpip.Timer {
	t := &timer{clock: c, event: event{index: notQueued, run: f}}
	if c.busy.late > 0 {
		t.event.run = func() {
			if wait := c.busy.wait(c.scheduler.Now()); wait > 0 {
				t.Reset(wait)
			} else {
				f()
			}
		}
	}
	t.Reset(d)
	return t
}

type timer struct {
	clock *clock
	event event
}

func (t *timer) Stop() bool {
	s := t.clock.scheduler
	s.mu.Lock()
	defer s.mu.Unlock()
	if t.event.index == notQueued {
		return false
	}
	heap.Remove(&s.events, t.event.index)
	return true
}

func (t *timer) Reset(d time.Duration) {
	s := t.clock.scheduler
	s.mu.Lock()
	defer s.mu.Unlock()
	at := s.now + min(d, longestTimer)
	// A coarse clock fires on a tick, or the callback would find it early.
	if tick := t.clock.tick; tick > 0 && d > 0 {
		at = (at + tick - 1).Truncate(tick)
	}
	s.scheduleLocked(&t.event, at)
}

// longestTimer keeps a timer that is set to "never" from overflowing.
const longestTimer = 150 * 365 * 24 * time.Hour
