package congestion

import "time"

const (
	// maxAckDelay is how long the ACK of a lone packet may be held back (RFC 8985, 7.2).
	maxAckDelay = 200 * time.Millisecond
	// minProbeTimeout keeps a short path's scheduling noise from drawing probes. It
	// is the floor in the first draft of TLP.
	minProbeTimeout = 10 * time.Millisecond
)

// tailProbe is the Tail Loss Probe (RFC 8985, 7): one packet, sent before the RTO,
// whose ACK lets RACK find losses at the end of a flight.
type tailProbe struct {
	// isResend is set until it is known whether a probe that was a resend repaired
	// a loss. end is that packet's, and stamp is as Eifel's RetransmitTS.
	end      Seq
	stamp    Stamp
	isResend bool
	// due is set by the probe's timer. sent lasts from the probe until there is progress.
	due, sent bool
}

func (s *Sender) scheduleTailProbe(now time.Duration) {
	t, flight := &s.timers, s.board.count[inFlight]
	t.tailProbeAt = Never
	if !s.config.SACK || s.config.NoRACK || s.recovery.phase == timeoutRecovery || s.tlp.sent || flight == 0 || !s.path.rtt.known() {
		return
	}
	at := now + max(2*s.path.rtt.smoothed, minProbeTimeout)
	// A receiver does not delay its ACK while it has a hole.
	if flight > 1 || s.recovery.phase == fastRecovery {
		t.tailProbeAt = min(at, t.retransmitAt)
	} else if at+maxAckDelay <= t.retransmitAt {
		// Any later, a lone packet's probe would only be the timeout's resend.
		t.tailProbeAt = at + maxAckDelay
	}
}

func (s *Sender) sendTailProbe(now time.Duration, out Output) {
	s.tlp.due, s.tlp.sent = false, true
	// After a move, nothing may exceed the initial window before an answer.
	if s.board.empty() || s.move.isUnconfirmed() {
		return
	}
	s.board.splitBursts()
	if s.recovery.phase == fastRecovery {
		// RFC 8985 has no probe here, so a repair whose packets are all lost waits for the
		// RTO. QUIC probes in any state (RFC 9002, 6.2).
		if s.sendSome(now, out, 1) == 0 {
			s.resendOldest(now, out)
		}
		s.restartTimers(now)
		return
	}
	last := s.board.packets.tail - 1
	if s.finSent && s.board.packets.len() > 1 {
		last-- // not every receiver reports a FIN that follows a hole
	}
	if p := s.board.packets.at(last); s.sendNew(now, out, 1) == 0 && !s.tlp.isResend && p.state == inFlight {
		s.resend(now, out, last)
		s.tlp.end, s.tlp.stamp, s.tlp.isResend = p.End, s.config.Eifel.retransmitTS(p), !p.sentBeforeMove
	}
	s.restartTimers(now)
}

// checkTailProbe tells the controller if the probe repaired a loss (RFC 8985, 7.4).
func (s *Sender) checkTailProbe(ack *ackEvent) {
	if !s.tlp.isResend || ack.Cumulative.before(s.tlp.end) {
		return
	}
	arrivedTwice := ack.hasDSACK && ack.dsack.End == s.tlp.end || ack.Bare && !ack.advanced && len(ack.Blocks) == 0
	switch {
	case arrivedTwice && s.config.Eifel != EifelSafe, ack.advanced && s.config.Eifel.echoesOriginal(ack.Ack, s.tlp.stamp):
		s.tlp.isResend = false
	case ack.Cumulative.after(s.tlp.end):
		s.tlp.isResend, s.recovery.reducedAt = false, s.board.serial
		s.counters.TailProbeRecoveries++
		s.undo.abandon()
		s.controller.onCongestion(s.conditions(ack.now))
	}
}
