package congestion

import "time"

const (
	// maxAckDelay is how long the ACK of a lone packet may be held back (RFC 8985, 7.2), and
	// usualAckDelay how long Linux holds it.
	maxAckDelay   = 200 * time.Millisecond
	usualAckDelay = 40 * time.Millisecond
	// minProbeTimeout keeps a short path's scheduling noise from drawing probes. It
	// is the floor in the first draft of TLP.
	minProbeTimeout = 10 * time.Millisecond
	// ackDelaySpan is the number of samples in which a measured delay falls to about a third.
	ackDelaySpan = 64
	// lostAcksExpected is how many needless probes in a row may be due to lost ACKs, on a
	// path that has lost data.
	lostAcksExpected = 8
)

// ackDelay takes the place of QUIC's max_ack_delay (RFC 9002, 6.2.1), which a TCP peer
// does not announce.
type ackDelay struct {
	// longest is the most by which the ACK of a thin flight has lately exceeded SRTT.
	longest time.Duration
	// toleratedProbes counts the needless probes that may yet be put down to a lost ACK.
	toleratedProbes uint8
}

func (d *ackDelay) update(excess time.Duration) {
	d.longest = min(max(d.longest-d.longest/ackDelaySpan, excess), maxAckDelay)
}

// onNeedlessProbe has to guess the delay, because a probe makes the peer send the ACK that
// it was holding back.
func (d *ackDelay) onNeedlessProbe() {
	if d.toleratedProbes > 0 {
		d.toleratedProbes--
	} else {
		d.longest = min(max(4*d.longest, usualAckDelay), maxAckDelay)
	}
}

// isThin reports whether a flight is too small to draw three duplicate ACKs after a loss.
func isThin(flight int32) bool { return flight <= dupThreshold }

// tailProbe is the Tail Loss Probe (RFC 8985, 7): one packet, sent before the RTO,
// whose ACK lets RACK find losses at the end of a flight.
type tailProbe struct {
	// isResend is set until it is known whether a probe that was a resend repaired
	// a loss. end is that packet's, and stamp is as Eifel's RetransmitTS.
	end      Seq
	stamp    Stamp
	isResend bool
	// due is set by the probe's timer. sent counts the probes since the last progress.
	due  bool
	sent uint8
}

func (s *Sender) scheduleTailProbe(now time.Duration) {
	t, flight, rtt := &s.timers, s.board.count[inFlight], &s.path.rtt
	t.tailProbeAt = Never
	if !s.config.SACK || s.config.NoRACK || s.recovery.phase == timeoutRecovery || flight == 0 || !rtt.known() {
		return
	}
	if s.tlp.sent > 0 {
		// On a lossy path a lone small packet gets two probes, as RFC 9002, 6.2.4 allows. They go
		// apart, because losses come in bursts.
		isSmall := int(s.board.outstanding.End-s.board.outstanding.Start) < s.SegmentSize()/2
		if s.tlp.sent == 1 && s.tlp.isResend && isSmall && s.path.ackDelay.toleratedProbes > 0 {
			t.tailProbeAt = now + minProbeTimeout
		}
		return
	}
	at := now + max(2*rtt.smoothed, minProbeTimeout)
	// A receiver does not delay its ACK while it has a hole.
	mayBeDelayed := flight == 1 && s.recovery.phase != fastRecovery
	if mayBeDelayed {
		at += maxAckDelay
	}
	// The peer holds the ACK of a lone FIN for its own FIN, so an early probe would follow most closes.
	isLoneFIN := s.finSent && s.board.outstanding.End-s.board.outstanding.Start == 1
	if isThin(flight) && s.path.delivery.limit == appLimited && !isLoneFIN {
		margin := max(4*rtt.variation, s.path.ackDelay.longest*3/2, minProbeTimeout)
		at = min(at, max(t.lastSentAt+rtt.smoothed, now)+margin) // RFC 9002, 6.2.1
	}
	// Any later, a lone packet's probe would only be the timeout's resend.
	if !mayBeDelayed || at < t.retransmitAt {
		t.tailProbeAt = min(at, t.retransmitAt)
	}
}

func (s *Sender) sendTailProbe(now time.Duration, out Output) {
	s.tlp.due = false
	s.tlp.sent++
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
	if p := s.board.packets.at(last); s.sendNew(now, out, 1) == 0 && p.state == inFlight {
		s.resend(now, out, last)
		if !s.tlp.isResend || s.tlp.end != p.End {
			s.tlp.end, s.tlp.stamp, s.tlp.isResend = p.End, s.config.Eifel.retransmitTS(p), !p.sentBeforeMove
		}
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
		s.path.ackDelay.onNeedlessProbe()
	case ack.Cumulative.after(s.tlp.end), ack.advanced && ack.HasEcho && s.dsackSeen:
		// A peer that sends DSACKs would have reported a second copy by now.
		s.path.ackDelay = ackDelay{toleratedProbes: lostAcksExpected}
		s.tlp.isResend, s.recovery.reducedAt = false, s.board.serial
		s.counters.TailProbeRecoveries++
		s.undo.abandon()
		if !s.marks.byMark || !s.marks.reduced {
			s.noteReduction()
			s.controller.onCongestion(s.conditions(ack.now))
		}
	}
}
