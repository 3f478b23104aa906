package tcp

import (
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
)

// maxWindow bounds how old a genuine segment can be (RFC 7323, 2.3).
const maxWindow = 1 << 30

// onSegment is called, in place of gVisor's handler, with each segment of a
// synchronized connection. It makes the checks of RFC 9293, 3.10.7.4, with those
// of RFC 5961 and RFC 7323. An error resets the connection.
func (x *extension) onSegment(s *segment) (stillOpen bool, err tcpip.Error) {
	if !x.live {
		return true, nil // it is being restored, and the peer will send again
	}
	e := x.ep
	defer e.probeSegmentLocked()
	s.window <<= e.snd.SndWndScale
	switch now := x.now(); {
	case s.flags.Contains(header.TCPFlagRst):
		return x.onReset(s)
	case s.flags.Contains(header.TCPFlagSyn):
		x.sendChallengeAck() // RFC 5961, 4.2
	case !s.flags.Contains(header.TCPFlagAck):
	case x.failsPAWS(now, s):
		x.onOldTimestamp(now, s)
	case x.isOld(s):
		return x.onOldSegment(now, s), nil
	case x.windowEdge().Add(1).LessThan(s.sequenceNumber):
		// One past the edge is allowed, because a peer's ACKs have that number after
		// it has sent a byte or a FIN into a zero window.
		x.answerUnacceptable(s)
	case !x.isAcceptableAck(s):
		x.sendChallengeAck()
	default:
		return x.onAcceptableSegment(now, s)
	}
	return true, nil
}

// isOld reports whether all that s holds has been received, as for a probe.
func (x *extension) isOld(s *segment) bool {
	next := x.ep.rcv.RcvNxt
	return s.sequenceNumber.LessThan(next) && s.sackBlock().End.LessThanEq(next)
}

// isAcceptableAck is RFC 5961, 5.2. As on Linux, no ACK may precede the first byte.
func (x *extension) isAcceptableAck(s *segment) bool {
	snd := x.ep.snd
	return s.ackNumber.InRange(snd.SndUna-seqnum.Value(min(x.maxSendWindow, x.bytesAcked)), snd.SndNxt+1)
}

func (x *extension) onAcceptableSegment(now time.Duration, s *segment) (stillOpen bool, err tcpip.Error) {
	isPureAck := s.logicalLen() == 0
	x.noteValidSegment(now, s)
	if !x.hasOldTimestamp(now, s) {
		x.updateRecentTimestamp(s)
		x.readOptions(now, s)
	}
	if x.ecn.Echoes() {
		x.readMark(s)
	}
	x.onAck(now, s)
	if !x.live {
		return false, nil
	}
	if !isPureAck {
		if err := x.receive(now, s); err != nil {
			return false, err
		}
	}
	x.transmitAt(now)
	if isPureAck && x.exchange.EchoOwed() && x.ep.allowOutOfWindowAck() {
		x.sendOptionAck()
	}
	return true, nil
}

// onOldSegment answers a resend or a probe. Both show that the peer is there.
func (x *extension) onOldSegment(now time.Duration, s *segment) (stillOpen bool) {
	e := x.ep
	if s.sequenceNumber.Size(e.rcv.RcvNxt) > maxWindow || !x.isAcceptableAck(s) {
		x.answerUnacceptable(s)
		return true
	}
	x.noteValidSegment(now, s)
	// The ACK in a resend of the latest segment is used, because none is newer.
	if e.snd.MaxSentAck.LessThanEq(s.sackBlock().End) {
		x.onAck(now, s)
		if !x.live {
			return false
		}
	}
	if s.sequenceNumber == e.rcv.RcvNxt-1 {
		x.exchange.Probed()
	}
	if x.reserveAck(s) {
		// Our ACKs may be getting lost, and a receiver has no timer to tell it so.
		x.exchange.Repeated(s.options)
		x.refreshRoute()
		x.noteDuplicate(s)
		e.snd.sendAck()
	}
	x.transmitAt(now)
	return true
}

// onReset is RFC 5961, 3.2.
func (x *extension) onReset(s *segment) (stillOpen bool, err tcpip.Error) {
	r := x.ep.rcv
	switch seq := s.sequenceNumber; {
	// As on Linux, a reset may also have the number of the peer's FIN, or follow a hole.
	case seq == r.RcvNxt, r.closed && seq == r.RcvNxt-1, seq == x.highestReceived():
		if state := x.ep.EndpointState(); state == StateClosing || state == StateLastAck {
			// The peer's stream is complete, so reads end cleanly, as in CLOSE-WAIT.
			x.ep.transitionToStateCloseLocked()
			x.ep.hardError = &tcpip.ErrConnectionReset{}
			return false, nil
		}
		s.sequenceNumber = r.RcvNxt
		return x.ep.handleReset(s)
	case seq.InRange(r.RcvNxt, x.windowEdge()+1):
		x.sendChallengeAck()
	}
	return true, nil
}

// sendChallengeAck is rate-limited for each connection (RFC 5961, 7). A limit that
// connections shared would tell an attacker about the others.
func (x *extension) sendChallengeAck() {
	if x.ep.allowOutOfWindowAck() {
		x.ep.snd.sendAck()
	}
}

// reserveAck counts an answer to the unacceptable segment s against the rate limit.
// As on Linux, data is always answered: its sender needs each ACK, and no loop can form.
func (x *extension) reserveAck(s *segment) (granted bool) {
	return s.logicalLen() > 0 || x.ep.allowOutOfWindowAck()
}

func (x *extension) answerUnacceptable(s *segment) {
	if x.reserveAck(s) {
		x.ep.snd.sendAck()
	}
}

// noteValidSegment is called with each segment that is plausibly the peer's.
func (x *extension) noteValidSegment(now time.Duration, s *segment) {
	x.watchdog.Heard(now)
	x.peerMayUseCookie, x.halfOpen = false, halfOpenCheck{}
	x.heardInBatch, x.heardOn, x.ep.rcv.lastRcvdAckTime = true, s.pkt.NICID, s.rcvdTime
	if s.window != 0 && x.ep.snd.SndUna.LessThanEq(s.ackNumber) {
		x.sender.Heard()
	}
}

// onEndOfBatch is called when gVisor has emptied the queue of segments. It restarts
// the keep-alive timer only after a valid one. gVisor would do so after any.
func (x *extension) onEndOfBatch() {
	if x.live {
		x.sendDueAck()
	}
	if x.heardInBatch {
		x.heardInBatch = false
		x.ep.resetKeepaliveTimer(true)
	}
}

func (x *extension) readOptions(now time.Duration, s *segment) {
	remote := x.exchange.Remote()
	if x.exchange.Receive(s.options) {
		x.onRemoteMove(now)
	}
	x.notePeerTimeout(remote)
}
