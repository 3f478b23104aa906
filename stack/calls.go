package stack

import (
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/waiter"
)

// calls makes the calls on an endpoint block, as those of a [net.Conn] do.
type calls struct {
	reading, writing *direction
	closing          atomic.Bool
}

func newCalls(queue *waiter.Queue) *calls {
	return &calls{reading: newDirection(queue, waiter.ReadableEvents), writing: newDirection(queue, waiter.WritableEvents)}
}

// retry repeats try until it is done, the deadline passes or the program closes.
func (c *calls) retry(d *direction, try func() (done bool, err error)) error {
	d.turn.Lock()
	defer d.turn.Unlock()
	for !c.closing.Load() {
		if d.expired() {
			return os.ErrDeadlineExceeded
		}
		if done, err := try(); done {
			return err
		}
		d.wait()
	}
	return net.ErrClosed
}

// close ends the blocked calls, and reports whether it is the first to.
func (c *calls) close() bool {
	first := !c.closing.Swap(true)
	c.reading.wake()
	c.writing.wake()
	return first
}

func (c *calls) setDeadline(t time.Time, directions ...*direction) error {
	if c.closing.Load() {
		return net.ErrClosed
	}
	for _, d := range directions {
		d.setDeadline(t)
	}
	return nil
}

// direction is the reading or the writing half of a connection. Whatever may
// let a blocked call go on (data, room, a new deadline, Close) only wakes it,
// and the call then looks for itself.
type direction struct {
	// turn is held for a whole call, so writes never interleave and at most
	// one call waits on wakeup.
	turn     sync.Mutex
	wakeup   chan struct{}
	entry    waiter.Entry
	deadline atomic.Pointer[time.Time]
}

func newDirection(queue *waiter.Queue, events waiter.EventMask) *direction {
	d := new(direction)
	d.entry, d.wakeup = waiter.NewChannelEntry(events | waiter.EventErr | waiter.EventHUp)
	queue.EventRegister(&d.entry)
	return d
}

func (d *direction) wake() {
	select {
	case d.wakeup <- struct{}{}:
	default:
	}
}

func (d *direction) setDeadline(t time.Time) {
	if t.IsZero() {
		d.deadline.Store(nil)
	} else {
		d.deadline.Store(&t)
	}
	d.wake()
}

func (d *direction) expired() bool {
	deadline := d.deadline.Load()
	return deadline != nil && time.Until(*deadline) <= 0
}

// wait returns when woken, or at the deadline.
func (d *direction) wait() {
	if deadline := d.deadline.Load(); deadline != nil {
		defer time.AfterFunc(time.Until(*deadline), d.wake).Stop()
	}
	<-d.wakeup
}
