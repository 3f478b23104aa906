package emulator

import (
	"cmp"
	"slices"
	"time"
)

// The defaults of RFC 8290, 5.2, and the most that one overflow drops (4.1).
// The quantum leaves out the link-layer header, as all sizes here do.
const queueCount, quantum, mostDropsAtOverflow = 1024, ethernetMTU, 64

// waiter is a packet for which the transmitter is not booked yet.
type waiter struct {
	packet []byte
	size   int
	// joined is by the link's clock. CoDel goes by the scheduler's, in since,
	// as a real queue sees a stall as a long wait.
	joined, since time.Duration
}

// flowQueues holds the waiting packets, and is the scheduler of RFC 8290, 4.2.
// Plain CoDel puts all packets in one of its queues.
type flowQueues struct {
	byNumber           map[uint32]*flowQueue
	newFlows, oldFlows []*flowQueue
	packets, bytes     int
}

type flowQueue struct {
	waiters        []waiter
	bytes, credits int
	// active holds while the queue is in one of the two lists.
	active bool
	codel  codelState
}

func (f *flowQueues) push(number uint32, w waiter) {
	if f.packets == 0 {
		// A scheduler that had looked for a packet would have found each queue empty.
		for _, q := range slices.Concat(f.newFlows, f.oldFlows) {
			q.active = false
			q.codel.leaveDropState()
		}
		f.newFlows, f.oldFlows = f.newFlows[:0], f.oldFlows[:0]
	}
	if f.byNumber == nil {
		f.byNumber = map[uint32]*flowQueue{}
	}
	q := f.byNumber[number]
	if q == nil {
		q = new(flowQueue)
		f.byNumber[number] = q
	}
	if !q.active {
		q.active, q.credits, f.newFlows = true, quantum, append(f.newFlows, q)
	}
	q.waiters, q.bytes = append(q.waiters, w), q.bytes+w.size
	f.packets, f.bytes = f.packets+1, f.bytes+w.size
}

// pop takes the packet at the head of a queue.
func (f *flowQueues) pop(q *flowQueue) waiter {
	w := q.waiters[0]
	q.waiters[0] = waiter{}
	q.waiters, q.bytes = q.waiters[1:], q.bytes-w.size
	f.packets, f.bytes = f.packets-1, f.bytes-w.size
	return w
}

// next returns the queue whose turn it is. Some packet must be waiting.
func (f *flowQueues) next() *flowQueue {
	for {
		list := &f.newFlows
		if len(*list) == 0 {
			list = &f.oldFlows
		}
		q := (*list)[0]
		if q.credits > 0 && len(q.waiters) > 0 {
			return q
		}
		*list = (*list)[1:]
		if q.credits <= 0 {
			q.credits += quantum
		} else {
			q.codel.leaveDropState()
			// A new queue passes through the old ones, or its flow could starve them.
			q.active = list == &f.newFlows
		}
		if q.active {
			f.oldFlows = append(f.oldFlows, q)
		}
	}
}

// longest returns the queue with the most bytes. Some packet must be waiting.
func (f *flowQueues) longest() *flowQueue {
	return slices.MaxFunc(slices.Concat(f.newFlows, f.oldFlows), func(a, b *flowQueue) int {
		return cmp.Or(cmp.Compare(a.bytes, b.bytes), cmp.Compare(len(a.waiters), len(b.waiters)))
	})
}

// takeAll returns the packets in the order in which they came, and forgets CoDel's state.
func (f *flowQueues) takeAll() (all []waiter) {
	for _, q := range slices.Concat(f.newFlows, f.oldFlows) {
		all = append(all, q.waiters...)
	}
	slices.SortStableFunc(all, func(a, b waiter) int { return cmp.Compare(a.since, b.since) })
	*f = flowQueues{}
	return all
}
