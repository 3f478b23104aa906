package emulator

import "time"

// full reports whether the queue has reached one of its limits.
func (l *Link) full(linkNow time.Duration) bool {
	p := &l.params
	// The queue holds n packets or more until the nth from the back has left.
	if i := len(l.departures) - p.QueuePackets; p.QueuePackets != 0 && i >= 0 && l.departures[i] > linkNow {
		return true
	}
	return p.Queue != 0 && l.backlog(linkNow) > p.Queue
}

func (l *Link) enqueue(linkNow time.Duration, packet []byte) {
	turn := l.occupy(linkNow, len(packet))
	if l.params.QueuePackets != 0 {
		for len(l.departures) > 0 && l.departures[0] <= linkNow {
			l.departures = l.departures[1:]
		}
		l.departures = append(l.departures, l.busyUntil)
	}
	if l.Queued != nil {
		l.Queued(packet, turn-linkNow)
	}
}

// backlog returns the length of the queue. Under a trace it is taken at the
// mean rate, so that the queue holds as many bytes in a lull as in a burst.
func (l *Link) backlog(linkNow time.Duration) time.Duration {
	if t := l.params.Trace; t != nil {
		return t.meanRate().timeToSend(int(max(0, l.traceUsed-t.unusedAt(linkNow-l.traceStart))))
	}
	return l.busyUntil - linkNow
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
