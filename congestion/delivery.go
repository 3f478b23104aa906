package congestion

import (
	"math"
	"time"
)

// limit says what kept the sender from using its window.
type limit uint8

const (
	notLimited limit = iota
	appLimited
	peerLimited       // by the peer's window
	controllerLimited // on purpose, below what the path is known to carry
)

// delivery samples the rate at which the path delivers (draft-ietf-ccwg-bbr, 4.1).
// Its counts are of packets, and wrap.
type delivery struct {
	// deliveredAt is when delivered last grew. firstSentAt is when the packet was
	// sent that did so, which begins the interval of the next samples.
	deliveredAt, firstSentAt time.Duration
	// ackWait is how long the latest ACK has waited on its way back.
	ackWait         time.Duration
	delivered, lost uint32
	// Packets count as limited until more than limitedUntil have been delivered.
	limitedUntil uint32
	limit        limit
}

// sendState is the state of the path as a packet was sent.
type sendState struct {
	delivered, lost uint32
	// inFlight includes the packet.
	inFlight int32
	// sinceDelivered and sinceFirstSent are in microseconds, to keep the record small.
	sinceDelivered, sinceFirstSent uint32
}

// rateSample is what an ACK shows of the time since its newest packet was sent.
type rateSample struct {
	// rate is in packets a second, and zero if the ACK came sooner than the least RTT.
	rate float64
	// priorDelivered is the path's count as that packet was sent, with inFlight others.
	priorDelivered uint32
	inFlight       int32
	// delivered and lost count the packets since then. delivered is zero if there is no sample.
	delivered, lost int32
	limit           limit
	// Without SACK, only the first loss of a recovery is reported.
	withoutSACK bool
}

func microseconds(d time.Duration) uint32 { return uint32(min(d/time.Microsecond, math.MaxUint32)) }

// onSend returns the record for packets that go now, behind so many in flight.
func (d *delivery) onSend(now time.Duration, inFlight int32) sendState {
	if inFlight == 0 {
		d.deliveredAt, d.firstSentAt = now, now // an idle time belongs to no sample
	}
	return sendState{d.delivered, d.lost, inFlight + 1, microseconds(now - d.deliveredAt), microseconds(now - d.firstSentAt)}
}

// markLimited is called when the window has room that the sender cannot use.
func (d *delivery) markLimited(by limit, inFlight int32) {
	d.limit, d.limitedUntil = by, d.delivered+uint32(inFlight)
}

// onAck counts the packets of an ACK, of which newest was sent last. The interval is
// the longer of the times that they took to be sent and to be acknowledged. So neither
// a burst nor bunched ACKs can show a rate that the path does not have (4.1.1.2). The time that
// an ACK has waited is left out, or the end of a queue of ACKs would show such a rate.
func (d *delivery) onAck(now time.Duration, packets int32, newest *packet, minRTT time.Duration) (s rateSample) {
	sent := &newest.sendState
	d.delivered += uint32(packets)
	arrivedAt := max(now-d.ackWait, d.deliveredAt)
	d.deliveredAt, d.firstSentAt = arrivedAt, max(d.firstSentAt, newest.sentAt)
	if int32(d.delivered-d.limitedUntil) > 0 {
		d.limit = notLimited
	}
	s.priorDelivered, s.inFlight, s.limit = sent.delivered, sent.inFlight, newest.limit
	s.delivered, s.lost = int32(d.delivered-sent.delivered), int32(d.lost-sent.lost)
	ackElapsed := arrivedAt - newest.sentAt + time.Duration(sent.sinceDelivered)*time.Microsecond
	// An ACK that comes sooner than any round trip answers an earlier copy.
	if interval := max(ackElapsed, minRTT, time.Duration(sent.sinceFirstSent)*time.Microsecond); minRTT > 0 && now-newest.sentAt >= minRTT {
		s.rate = float64(s.delivered) * float64(time.Second) / float64(interval)
	}
	return s
}

// onLost counts a packet, and returns what has happened since it was sent.
func (d *delivery) onLost(p *packet) rateSample {
	d.lost++
	return rateSample{inFlight: p.sendState.inFlight, lost: int32(d.lost - p.sendState.lost), limit: p.limit}
}
