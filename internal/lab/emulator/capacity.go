package emulator

import "math"

// Capacity returns the bytes that the link could have carried so far: none in
// an interruption, and no more than a policer's rate allows. A link with no
// limit counts none.
func (l *Link) Capacity() int64 {
	l.addCapacity()
	return int64(math.Round(l.capacity))
}

// addCapacity counts the time since its last call. Call it before each change
// of the rate, and before each interruption.
func (l *Link) addCapacity() {
	p, now := &l.params, l.scheduler.Now()
	from := max(l.capacityAt, l.stalledUntil, l.downUntil, l.forwardUntil)
	l.capacityAt = now
	if from >= now {
		return
	}
	bytes := p.Rate.bytesIn(now - from)
	if p.Trace != nil {
		start := l.stalledFor + l.traceStart
		bytes = float64(p.Trace.unusedAt(now-start) - p.Trace.unusedAt(from-start))
	}
	if allowed := p.Policer.Rate.bytesIn(now - from); allowed > 0 && (allowed < bytes || p.MeanRate() == 0) {
		bytes = allowed
	}
	l.capacity += bytes
}
