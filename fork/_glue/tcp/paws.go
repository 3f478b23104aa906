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
	// longestRefusal is twice the segment lifetime that gVisor and Linux assume.
	// Segments that keep coming for longer are no old duplicates, so TS.Recent is
	// wrong: it was forged, or this host's clock stood still while it slept.
	longestRefusal = DefaultTCPTimeWaitTimeout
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
		(x.refusingSince == 0 || now-x.refusingSince <= longestRefusal)
}

// failsPAWS exempts a duplicate ACK that was overtaken within the last RTO, as Linux
// does. It changes nothing, and may be what shows a loss.
func (x *extension) failsPAWS(now time.Duration, s *segment) bool {
	if !x.hasOldTimestamp(now, s) {
		return false
	}
	e := x.ep
	isDuplicateAck := s.logicalLen() == 0 && s.sequenceNumber == e.rcv.RcvNxt && s.ackNumber == e.snd.SndUna && s.window <= e.snd.SndWnd
	return !isDuplicateAck || time.Duration(x.timestampAge(s))*time.Millisecond > x.sender.BaseRTO()
}

// onOldTimestamp refuses s. If it is an original that its resend has overtaken,
// the DSACK lets the peer undo that resend.
func (x *extension) onOldTimestamp(now time.Duration, s *segment) {
	if x.refusingSince == 0 {
		x.refusingSince = now
	}
	x.noteDuplicate(s)
	x.answerUnacceptable(s)
}

// updateRecentTimestamp is RFC 7323, 5.3, R3, for a segment that has passed R1.
func (x *extension) updateRecentTimestamp(s *segment) {
	age := x.timestampAge(s)
	if age <= timestampSlack {
		x.refusingSince = 0
	}
	if outdated := age > timestampSlack; outdated || age < 0 && s.sequenceNumber.LessThanEq(x.ep.snd.MaxSentAck) {
		x.ep.setRecentTimestamp(s.parsedOptions.TSVal)
		x.refusingSince = 0
	}
}
