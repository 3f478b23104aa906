package congestion

import "time"

const (
	// maxSegmentsPerAck bounds the burst that one ACK lets a sender release.
	maxSegmentsPerAck = 8
	// An ACK may cover one more segment for each segmentsPerStep that have arrived since
	// the flow began. In slow start that count is about the sender's window.
	segmentsPerStep = 32
	// longestAckDelay is QUIC's default (RFC 9000, 18.2). RFC 9293, 3.8.6.3 allows 500 ms.
	longestAckDelay = 25 * time.Millisecond
	// A flow begins again after so long without data, as its sender's window may (RFC 5681, 4.1).
	ackerIdleTime = 200 * time.Millisecond
)

// Acker decides when a receiver acknowledges data. An ACK for every second segment can
// fill a thin uplink (RFC 3449, 3.1). So a long flow gets about eight ACKs in a round trip,
// and a short one an ACK for each segment. The zero value is a new flow's.
type Acker struct {
	ackedAt, arrivedAt time.Duration
	// dueAt counts only while there are pending segments.
	dueAt time.Duration
	// arrived counts the segments since the flow began, up to the last step.
	arrived, pending uint16
	// urgent counts the segments that are still to be acknowledged at once.
	urgent uint8
}

// OnData takes in a number of full segments. Zero stands for data whose sender may be waiting
// for the ACK, such as a short segment. rtt is zero until a new path has been measured.
func (a *Acker) OnData(now, rtt time.Duration, segments int) {
	if rtt == 0 || now-a.arrivedAt > rtt+ackerIdleTime {
		a.arrived = 0
	}
	count := uint16(min(max(segments, 1), maxSegmentsPerAck))
	a.arrivedAt, a.pending = now, min(a.pending+count, maxSegmentsPerAck)
	a.arrived = min(a.arrived+count, segmentsPerStep*(maxSegmentsPerAck-1))

	// The wait counts from the last ACK, so the first segment of a flight never waits.
	wait := min(rtt/8, longestAckDelay)
	if a.pending == 1 {
		wait = min(rtt/2, longestAckDelay)
	}
	a.dueAt = a.ackedAt + wait
	// No timer can keep a shorter wait than granularity.
	if segments == 0 || a.urgent > 0 || a.pending > a.arrived/segmentsPerStep || rtt/8 < granularity {
		a.dueAt = now
	}
	a.urgent -= min(a.urgent, 1)
}

// OnHole is called before [Acker.OnData] if the data leaves a new hole. The sender needs
// three duplicate ACKs at once to find the loss (RFC 5681, 4.2). Later ones only extend a
// SACK block, and can wait.
func (a *Acker) OnHole() { a.urgent = dupThreshold }

// OnAckSent is called for each segment that carries an ACK.
func (a *Acker) OnAckSent(now time.Duration) { a.ackedAt, a.pending = now, 0 }

// Deadline is when an ACK is due, or [Never].
func (a *Acker) Deadline() time.Duration {
	if a.pending == 0 {
		return Never
	}
	return a.dueAt
}
