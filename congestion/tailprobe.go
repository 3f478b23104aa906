package congestion

import "time"

const (
	// worstDelayedAck is how long the ACK of a lone packet may be held back.
	worstDelayedAck = 200 * time.Millisecond
	// minProbeTimeout keeps a short path's scheduling noise from drawing probes.
	minProbeTimeout = 10 * time.Millisecond
)

// tailProbe is the Tail Loss Probe (RFC 8985, 7): one packet, sent before the
// RTO, whose ACK lets RACK find losses at the end of a flight.
type tailProbe struct {
	// end is that of the packet that was resent, if unjudged is set, and stamp
	// is as Eifel's RetransmitTS.
	end      Seq
	stamp    Stamp
	unjudged bool
	// A probe is due from its timer until it is sent, and then spent until
	// there is progress.
	due, spent bool
}

func (s *Sender) scheduleTailProbe(now time.Duration) {
	s.probeAt = Never
	flight := s.board.count[inFlight]
	if !s.config.SACK || s.config.NoRACK || s.phase != open || s.probe.spent || flight == 0 || !s.rtt.known() {
		return
	}
	timeout := max(2*s.rtt.smoothed, minProbeTimeout)
	if flight == 1 {
		timeout += worstDelayedAck
	}
	s.probeAt = now + timeout
	if s.probeAt > s.retransmitAt {
		// A lone packet's probe would be the timeout's resend, less its response.
		s.probeAt = s.retransmitAt
		if flight == 1 {
			s.probeAt = Never
		}
	}
}

func (s *Sender) sendTailProbe(now time.Duration, out Output) {
	s.probe.due, s.probe.spent = false, true
	// After a move, nothing may exceed the initial window before an answer.
	if s.board.empty() || s.move.unanswered() {
		return
	}
	s.board.unbundle()
	last := s.board.packets.tail - 1
	if s.finSent && s.board.packets.len() > 1 {
		last-- // not every receiver reports a FIN that follows a hole
	}
	if p := s.board.packets.at(last); s.sendNew(now, out, 1) == 0 && !s.probe.unjudged && p.fate == inFlight {
		s.resend(now, out, last)
		s.probe.end, s.probe.stamp, s.probe.unjudged = p.End, s.config.Eifel.retransmitTS(p), !p.oldPath
	}
	s.restartTimers(now)
}

// judgeTailProbe reduces the window if the probe repaired a loss (7.4).
func (s *Sender) judgeTailProbe(n *news) {
	if !s.probe.unjudged || n.Cumulative.before(s.probe.end) {
		return
	}
	arrivedTwice := n.hasDSACK && n.dsack.End == s.probe.end || n.Bare && !n.advanced && len(n.Blocks) == 0
	switch {
	case arrivedTwice && s.config.Eifel != EifelSafe, n.advanced && s.config.Eifel.showsOriginal(n.Ack, s.probe.stamp):
		s.probe.unjudged = false
	case n.Cumulative.after(s.probe.end):
		s.probe.unjudged = false
		s.counters.TailProbeRecoveries++
		s.episode.close()
		s.window.reduce()
		s.reducedAt = s.board.serial
	}
}
