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
	return p.QueuePackets != 0 && len(l.booked)+len(l.waiting) >= p.QueuePackets ||
		p.QueueBytes != 0 && l.bookedBytes+l.waitingBytes+size > p.QueueBytes ||
		p.Queue != 0 && l.backlog(linkNow) > p.Queue
}

// backlog returns the length of the queue. Under a trace it is taken at the
// mean rate, so that the queue holds as many bytes in a lull as in a burst.
func (l *Link) backlog(linkNow time.Duration) time.Duration {
	if t := l.params.Trace; t != nil {
		return t.meanRate().timeToSend(l.waitingBytes + int(max(0, l.traceUsed-t.unusedAt(linkNow-l.traceStart))))
	}
	return max(0, l.busyUntil-linkNow) + l.params.Rate.timeToSend(l.waitingBytes)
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

// waiter is a packet for which the transmitter is not booked yet.
type waiter struct {
	packet []byte
	// joined is by the link's clock. CoDel goes by the scheduler's, in since,
	// as a real queue sees a stall as a long wait.
	joined, since time.Duration
}

func (l *Link) wait(packet []byte) {
	l.waiting = append(l.waiting, waiter{packet, l.now(), l.scheduler.Now()})
	l.waitingBytes += len(packet) - l.Framing
	l.serve()
}

func (l *Link) takeWaiter() waiter {
	w := l.waiting[0]
	l.waiting[0] = waiter{}
	l.waiting, l.waitingBytes = l.waiting[1:], l.waitingBytes-(len(w.packet)-l.Framing)
	return w
}

// serve transmits the waiting packets whose turn has come, and asks to be
// called for the next. A needless call does nothing.
func (l *Link) serve() {
	now := l.scheduler.Now()
	if l.serveAt <= now {
		l.serveAt = never
	}
	for len(l.waiting) > 0 {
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
	for turn := l.now(); len(l.waiting) > 0; {
		turn = l.nextTurn(turn)
		l.dequeue(turn)
	}
}

// dequeue transmits the first waiting packet that CoDel does not drop.
func (l *Link) dequeue(turn time.Duration) {
	now := turn + l.stalledFor
	for len(l.waiting) > 0 {
		w := l.takeWaiter()
		if !l.codel.drops(l.params.CoDel, now, now-w.since, l.waitingBytes > l.params.LargestPacket()) {
			l.transmit(w.joined, turn, w.packet)
			return
		}
		l.note(Dropped, &l.counters.Dropped, w.packet)
	}
}
