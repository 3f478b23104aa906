package emulator

import "time"

// Stall stops the link for d. The packets in it stay where they are, and new
// ones join the queue even beyond its limit, so that none is lost.
func (l *Link) Stall(d time.Duration) {
	l.addCapacity()
	now := l.scheduler.Now()
	if more := now + d - max(now, l.stalledUntil); more > 0 {
		l.stalledFor += more
		l.stalledUntil = now + d
	}
}

// Outage loses the packets in the link, and all that are sent in the next d.
// It replaces an earlier outage, so Outage(0) ends one.
func (l *Link) Outage(d time.Duration) {
	l.addCapacity()
	for _, packet := range l.takeAll() {
		l.note(Lost, &l.counters.Lost, packet)
	}
	l.downUntil = l.scheduler.Now() + d
}

func (l *Link) handover(to Params, gap time.Duration, old Fate) {
	l.addCapacity()
	now := l.scheduler.Now()
	if old == Drain {
		l.serveAll()
		l.waiting = flowQueues{}
	}
	// A stall belongs to the old path: only packets that drain still wait for it.
	if left := l.stalledUntil - now; left > 0 {
		for i := range l.travelling {
			l.travelling[i].arrival += left
		}
		l.stalledFor, l.stalledUntil = l.stalledFor-left, now
	}
	l.params, l.busyUntil, l.lastInOrder, l.forwardUntil = to, 0, 0, 0
	l.booked, l.bookedBytes, l.bucket, l.bad = nil, 0, bucket{}, false
	l.rewindTrace(gap)
	switch old {
	case Drop:
		l.Outage(gap)
	case Drain:
		l.downUntil = now + gap
		l.releaseForwarded()
	case Forward:
		l.forwarded, l.forwardUntil, l.downUntil = l.takeAll(), now+gap, 0
		l.scheduler.At(l.forwardUntil, l.releaseForwarded)
	}
}

// takeAll empties the link.
func (l *Link) takeAll() [][]byte {
	packets := l.forwarded
	for _, t := range l.travelling {
		packets = append(packets, t.packet)
	}
	for _, w := range l.waiting.takeAll() {
		packets = append(packets, w.packet)
	}
	l.travelling, l.forwarded, l.busyUntil, l.lastInOrder, l.traceUsed = nil, nil, 0, 0, 0
	l.booked, l.bookedBytes = nil, 0
	return packets
}

func (l *Link) releaseForwarded() {
	if l.scheduler.Now() < l.forwardUntil {
		return
	}
	packets := l.forwarded
	l.forwarded = nil
	for _, packet := range packets {
		l.admit(packet)
	}
}
