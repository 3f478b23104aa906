package tcp

import (
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
)

const (
	// timestampLifetime is how long TS.Recent can be compared (RFC 7323, 5.5).
	timestampLifetime = 24 * 24 * time.Hour
	// timestampSlack lets segments that were sent a tick apart swap places, as on Linux.
	timestampSlack = 1
	// maxPAWSRejection is how long PAWS may reject every segment: twice the segment
	// lifetime that gVisor and Linux assume. Old duplicates cannot last longer, so
	// TS.Recent was then forged, or this host's clock stood still while it slept.
	maxPAWSRejection = DefaultTCPTimeWaitTimeout
)

// timestampAge is how many ticks the timestamp of s lies behind TS.Recent.
func (x *extension) timestampAge(s *segment) int32 {
	if !x.ep.SendTSOk || !s.parsedOptions.TS {
		return 0
	}
	return int32(x.ep.recentTimestamp() - s.parsedOptions.TSVal)
}

// hasOldTimestamp is the test of RFC 7323, 5.3, R1.
func (x *extension) hasOldTimestamp(now time.Duration, s *segment) bool {
	// Some hosts put a zero in their SYN, and go on from any value.
	return x.timestampAge(s) > timestampSlack && x.ep.recentTimestamp() != 0 &&
		now-x.ep.recentTSTime.Sub(tcpip.MonotonicTime{}) < timestampLifetime &&
		(x.rejectingSince == 0 || now-x.rejectingSince <= maxPAWSRejection)
}

// failsPAWS reports whether s must be dropped for its timestamp. As on Linux, a
// duplicate ACK up to one RTO old passes, because it is harmless and may show a loss.
func (x *extension) failsPAWS(now time.Duration, s *segment) bool {
	if !x.hasOldTimestamp(now, s) {
		return false
	}
	e := x.ep
	isDuplicateAck := s.logicalLen() == 0 && s.sequenceNumber == e.rcv.RcvNxt && s.ackNumber == e.snd.SndUna && s.window <= e.snd.SndWnd
	return !isDuplicateAck || time.Duration(x.timestampAge(s))*time.Millisecond > x.sender.BaseRTO()
}

// onOldTimestamp drops s, and answers with a DSACK if its data has arrived before.
// The peer then learns that its retransmission was spurious.
func (x *extension) onOldTimestamp(now time.Duration, s *segment) {
	if x.rejectingSince == 0 {
		x.rejectingSince = now
	}
	x.noteDuplicate(s)
	x.answerUnacceptable(s)
}

// updateRecentTimestamp is RFC 7323, 5.3, R3, for a segment that has passed R1.
func (x *extension) updateRecentTimestamp(s *segment) {
	age := x.timestampAge(s)
	if age <= timestampSlack {
		x.rejectingSince = 0
	}
	if outdated := age > timestampSlack; outdated || age < 0 && s.sequenceNumber.LessThanEq(x.ep.snd.MaxSentAck) {
		x.ep.setRecentTimestamp(s.parsedOptions.TSVal)
		x.rejectingSince = 0
	}
}
