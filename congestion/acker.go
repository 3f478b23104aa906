package congestion

import "time"

const (
	// maxSegmentsPerAck bounds the burst that one ACK lets a sender release.
	maxSegmentsPerAck = 8
	// maxAckHold is QUIC's default (RFC 9000, 18.2). RFC 9293, 3.8.6.3 allows 500 ms.
	maxAckHold = 25 * time.Millisecond
	// queuedAcks is the least number of ACKs in a row whose waits show a queue.
	queuedAcks = 8
	// thinningTime is how long ACKs stay few after they have met a queue. Each return to
	// an ACK for every segment costs a thin uplink about a round trip.
	thinningTime = 10 * time.Second
)

// Acker decides when a receiver acknowledges data. It does so at once, which is best for every
// sender, unless the ACKs fill a thin uplink (RFC 3449, 3.1). Then it sends at least eight in a
// round trip. RFC 5690 has the sender ask for that. Here the timestamps show the ACKs' queue.
type Acker struct {
	// clock compares the peer's time, peerNow, with the timestamps that the peer echoes.
	clock     ackClock
	peerNow   time.Duration
	thinUntil time.Duration
	// dueAt counts only while there are pending segments.
	ackedAt, dueAt time.Duration
	// unqueuedStamp is that of the last ACK that did not wait, and queued counts those since.
	peerStamp, unqueuedStamp Stamp
	queued, pending          uint8
	// urgent counts the segments that are still to be acknowledged at once.
	urgent uint8
}

// OnTimestamps takes in those of a full segment.
func (a *Acker) OnTimestamps(now, rtt time.Duration, stamp, echo Stamp) {
	if echo != a.clock.stamp { // the first segment that an ACK has let out
		a.peerNow += stamp.since(a.peerStamp)
		a.peerStamp = stamp
		// A stall or a pause of the sender delays a few ACKs, and a queue those of every round trip.
		a.queued = min(a.queued+1, queuedAcks)
		if a.clock.wait(a.peerNow, echo, 4*rtt) <= rtt/4 {
			a.unqueuedStamp, a.queued = echo, 0
		} else if a.queued == queuedAcks && echo.since(a.unqueuedStamp) > rtt {
			a.thinUntil = now + thinningTime
		}
	}
}

// OnMove forgets the old path, whose shorter delay would show as a queue on the new one.
func (a *Acker) OnMove() { a.clock, a.thinUntil = ackClock{}, 0 }

// OnData takes in a number of full segments. Zero stands for data whose sender may be waiting
// for the ACK, such as a short segment.
func (a *Acker) OnData(now, rtt time.Duration, segments int) {
	a.pending = uint8(min(int(a.pending)+max(segments, 1), maxSegmentsPerAck))
	// The delay counts from the last ACK, so the first segment of a flight never waits.
	delay := rtt / 8
	if a.pending == 1 {
		delay = rtt / 2
	}
	a.dueAt = a.ackedAt + min(delay, maxAckHold)
	if now >= a.thinUntil || segments == 0 || a.urgent > 0 || a.pending == maxSegmentsPerAck {
		a.dueAt = now
	}
	a.urgent -= min(a.urgent, 1)
}

// OnHole is called before [Acker.OnData] if the data leaves a new hole. The sender needs
// three duplicate ACKs at once to find the loss (RFC 5681, 3.2). Later ones only extend a
// SACK block, and can wait.
func (a *Acker) OnHole() { a.urgent = dupThreshold }

// OnMark is called before [Acker.OnData] if the data has an ECN mark that is news to its sender.
func (a *Acker) OnMark() { a.urgent = max(a.urgent, 1) }

// OnAckSent is called for each segment that tells the peer what has arrived.
func (a *Acker) OnAckSent(now time.Duration) { a.ackedAt, a.pending = now, 0 }

// Deadline is when an ACK is due, or [Never].
func (a *Acker) Deadline() time.Duration {
	if a.pending == 0 {
		return Never
	}
	return a.dueAt
}
