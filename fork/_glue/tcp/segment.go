package tcp

import (
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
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
		// One past the edge is where a peer stands after it has sent a byte or a
		// FIN into a shut window. Its ACKs must still count.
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
	x.heard(now, s)
	if !x.hasOldTimestamp(now, s) {
		x.updateRecentTimestamp(s)
		x.readOptions(now, s)
	}
	if x.onAck(now, s); !x.live {
		return false, nil
	}
	if !isPureAck {
		if err := x.receive(now, s); err != nil {
			return false, err
		}
	}
	x.transmitAt(now)
	if isPureAck && x.exchange.EchoOwed() && x.ep.allowOutOfWindowAck() {
		x.sendCourier()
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
	x.heard(now, s)
	// A resend of the latest segment is as new as any, and so is its ACK.
	if e.snd.MaxSentAck.LessThanEq(s.sackBlock().End) {
		if x.onAck(now, s); !x.live {
			return false
		}
	}
	if s.sequenceNumber == e.rcv.RcvNxt-1 {
		x.exchange.Probed()
	}
	if x.mayAnswer(s) {
		// Our ACKs may be getting lost, and a receiver has no timer to tell it so.
		x.exchange.Repeated(s.options)
		x.followRoute()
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
	// Like Linux, take the numbers that a peer has after its FIN, or after a loss.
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

// mayAnswer limits the answers to unacceptable segments. As on Linux it exempts
// data: two ends cannot loop over that, and its sender needs each ACK.
func (x *extension) mayAnswer(s *segment) bool {
	return s.logicalLen() > 0 || x.ep.allowOutOfWindowAck()
}

func (x *extension) answerUnacceptable(s *segment) {
	if x.mayAnswer(s) {
		x.ep.snd.sendAck()
	}
}

// heard is called with each segment that is plausibly the peer's.
func (x *extension) heard(now time.Duration, s *segment) {
	x.watchdog.Heard(now)
	x.awaitsListener = false
	x.heardInBatch, x.heardOn, x.ep.rcv.lastRcvdAckTime = true, s.pkt.NICID, s.rcvdTime
	if s.window != 0 && x.ep.snd.SndUna.LessThanEq(s.ackNumber) {
		x.sender.Heard()
	}
}

// onEndOfBatch is called when gVisor has emptied the queue of segments. It would
// restart the keep-alive timer for any segment, even a stray one.
func (x *extension) onEndOfBatch() {
	if x.heardInBatch {
		x.heardInBatch = false
		x.ep.resetKeepaliveTimer(true)
	}
}

func (x *extension) readOptions(now time.Duration, s *segment) {
	remote := x.exchange.Remote()
	if x.exchange.Receive(s.options) {
		x.remoteMoves++
		x.sender.PeerMoved(now)
		x.startNewPath()
		x.queueForTurn(now)
		x.report(bridge.EventRemoteMove)
	}
	x.notePeerTimeout(remote)
}
