package emulator

import "time"

// A drop-tail queue books the transmitter for a packet as soon as it joins, as
// nothing can happen to it in the queue. Under CoDel it waits to be booked.

// booking is a packet for which the transmitter is booked.
type booking struct {
	departure time.Duration // by the link's clock
	size      int
}

// full reports whether one of the queue's limits keeps a packet out.
func (l *Link) full(linkNow time.Duration, size int) bool {
	for len(l.booked) > 0 && l.booked[0].departure <= linkNow {
		l.bookedBytes -= l.booked[0].size
		l.booked = l.booked[1:]
	}
	p := &l.params
	return p.QueuePackets != 0 && len(l.booked)+l.waiting.packets >= p.QueuePackets ||
		p.QueueBytes != 0 && l.bookedBytes+l.waiting.bytes+size > p.QueueBytes ||
		p.Queue != 0 && l.backlog(linkNow) > p.Queue
}

// backlog returns the length of the queue. Under a trace it is taken at the
// mean rate, so that the queue holds as many bytes in a lull as in a burst.
func (l *Link) backlog(linkNow time.Duration) time.Duration {
	if t := l.params.Trace; t != nil {
		return t.meanRate().timeToSend(l.waiting.bytes + int(max(0, l.traceUsed-t.unusedAt(linkNow-l.traceStart))))
	}
	return max(0, l.busyUntil-linkNow) + l.params.Rate.timeToSend(l.waiting.bytes)
}

// transmit books the transmitter for a packet that joined the queue at a time
// of the link's clock, and reports whether the packet will arrive.
func (l *Link) transmit(joined, linkNow time.Duration, packet []byte) bool {
	turn, size := l.occupy(linkNow, len(packet)), len(packet)-l.Framing
	l.booked, l.bookedBytes = append(l.booked, booking{l.busyUntil, size}), l.bookedBytes+size
	if l.Queued != nil {
		l.Queued(packet, turn-joined)
	}
	return l.propagate(packet)
}

// occupy books the transmitter for a packet, and returns when its turn comes.
func (l *Link) occupy(linkNow time.Duration, size int) time.Duration {
	if t := l.params.Trace; t != nil {
		l.traceUsed = max(l.traceUsed, t.unusedAt(linkNow-l.traceStart)) + int64(max(size-l.Framing, 1))
		l.busyUntil = l.traceStart + t.timeOf(l.traceUsed)
		return l.busyUntil
	}
	turn := max(l.busyUntil, linkNow)
	l.busyUntil = turn + l.params.Rate.timeToSend(size)
	return turn
}

// nextTurn returns when the transmitter can start on one more packet.
func (l *Link) nextTurn(linkNow time.Duration) time.Duration {
	if t := l.params.Trace; t != nil {
		return l.traceStart + t.timeOf(max(l.traceUsed, t.unusedAt(linkNow-l.traceStart))+1)
	}
	return max(l.busyUntil, linkNow)
}

func (l *Link) enqueue(w waiter) {
	var number uint32
	if l.params.CoDel.FlowQueues {
		number = flowHash(l.findIP(w.packet)) % queueCount
	}
	l.waiting.push(number, w)
}

// dropFromLongest makes room at the cost of the flow that takes the most: half
// of its packets, from the head (RFC 8290, 4.1).
func (l *Link) dropFromLongest() {
	q := l.waiting.longest()
	for range min((len(q.waiters)+1)/2, mostDropsAtOverflow) {
		l.note(Dropped, &l.counters.Dropped, l.waiting.pop(q).packet)
	}
}

// serve transmits the waiting packets whose turn has come, and asks to be
// called for the next. A needless call does nothing.
func (l *Link) serve() {
	now := l.scheduler.Now()
	if l.serveAt <= now {
		l.serveAt = never
	}
	for l.waiting.packets > 0 {
		turn := l.nextTurn(l.now())
		if at := turn + l.stalledFor; at > now {
			if at < l.serveAt {
				l.serveAt = at
				l.scheduler.At(at, l.wakeQueue)
			}
			return
		}
		l.dequeue(turn)
	}
}

// serveAll settles now what will become of the waiting packets, when no more
// will join them under the same parameters.
func (l *Link) serveAll() {
	for turn := l.now(); l.waiting.packets > 0; {
		turn = l.nextTurn(turn)
		l.dequeue(turn)
	}
}

// dequeue transmits the first waiting packet that CoDel does not drop.
func (l *Link) dequeue(turn time.Duration) {
	now := turn + l.stalledFor
	for l.waiting.packets > 0 {
		q := l.waiting.next()
		w := l.waiting.pop(q)
		// As in Linux, the backlog is that of all flows.
		if q.codel.drops(l.params.CoDel, now, now-w.since, l.waiting.bytes > l.params.LargestPacket()) {
			if !l.params.CoDel.Marks() || !mark(l.findIP(w.packet)) {
				l.note(Dropped, &l.counters.Dropped, w.packet)
				continue
			}
			l.counters.Marked++
		}
		q.credits -= w.size
		l.transmit(w.joined, turn, w.packet)
		return
	}
}
