package congestion

import "time"

// move is the transition to a new path (the LMDR draft's section 5). The methods
// take nil as no move.
type move struct {
	at time.Duration
	// grace is a little over the old path's round trip without a queue.
	grace time.Duration
	// oldSentAt and oldDeliveredAt date the old path's last packet and last ACK.
	oldSentAt, oldDeliveredAt time.Duration
	// No packet before strandedFrom is stranded.
	strandedFrom int64
	// held counts resends that may still be on the new path, though a stale ACK
	// has covered their data, and dupacks the duplicate ACKs since.
	held, dupacks int32
	// witnesses is the part of them that the old path did not resend too, so that
	// a DSACK of it must come from the new one.
	witnesses Range
	// reserveUntil is when the last packet of the initial window may go.
	reserveUntil time.Duration
	// answered is set once something sent on the new path is known delivered.
	answered bool
	// sawAck is set by the first ACK since the move.
	sawAck bool
	// carriedFullSize is set once that was a segment of the largest size.
	carriedFullSize bool
	// againAt is when to act on a further move that came too soon after this
	// one, unless the path answers first.
	againAt time.Duration
}

// Moved starts afresh, as a new connection would, for a move of this host.
// Packets on the old path no longer count as in flight, and their ACKs earn nothing.
func (s *Sender) Moved(now time.Duration) {
	if !s.defersMove(now, 0) {
		s.leavePath(now)
	}
}

// PeerMoved is [Sender.Moved] for a move of the peer.
func (s *Sender) PeerMoved(now time.Duration) {
	// If both ends moved at once, the news took one way of the new path, and the
	// answer to what we sent then takes two.
	if s.move == nil || !s.defersMove(now, min(3*(now-s.move.at), initialRTO)) {
		s.leavePath(now)
	}
}

// defersMove gives the last move's window at least wait to be answered. When both
// ends move, or a peer claims to without pause, the new path must still get one
// initial window, not one for each report.
func (s *Sender) defersMove(now, wait time.Duration) bool {
	m := s.move
	if !m.unanswered() || s.flight() == 0 {
		return false
	}
	m.againAt = min(m.againAt, m.at+max(wait, 2*m.grace, minProbeTimeout))
	return now < m.againAt
}

func (s *Sender) leavePath(now time.Duration) {
	grace := s.config.MinRTO
	if s.move != nil {
		grace = s.move.grace
	}
	if s.rtt.known() {
		grace = s.rtt.minimum + s.rtt.minimum/4 + granularity
	}
	s.move = &move{at: now, grace: grace, oldSentAt: s.lastSentAt, oldDeliveredAt: s.progressedAt, againAt: Never}

	// The new path may share the old one's bottleneck. If that is busy, its queue
	// may swallow the whole burst, and nothing would tell of it for a second.
	s.move.reserveUntil = Never
	if s.flight() > initialWindow && now-s.progressedAt < grace/4 {
		s.move.reserveUntil = now + grace/4
	}
	s.move.witnesses = Range{s.board.outstanding.Start, s.board.outstanding.Start}
	s.board.unbundle()
	for i := s.board.packets.head; i < s.board.packets.tail; i++ {
		p := s.board.packets.at(i)
		p.oldPath = true
		if p.resent && p.Start == s.move.witnesses.Start {
			s.move.witnesses = Range{p.End, p.End}
		}
		switch {
		case p.fate == inFlight && p.resent:
			s.board.mark(i, lost) // the receiver has waited long enough for it
		case p.fate == inFlight:
			s.board.mark(i, stranded)
		}
	}
	s.episode.close()
	s.startPath()
	s.restartTimers(now)
	s.onMoveTimer(now)
}

func (m *move) unanswered() bool { return m != nil && !m.answered }

func (m *move) unconfirmed() int32 {
	if m == nil {
		return 0
	}
	return m.held
}

// reserved is the part of the window that is kept back for now.
func (m *move) reserved() int {
	if m == nil || m.reserveUntil == Never {
		return 0
	}
	return 1
}

// confirm takes the held resends to have left the network.
func (m *move) confirm() {
	if m != nil {
		m.held = 0
	}
}

// stale reports whether p, which was outstanding at the move, arrived by the old
// path. If it was resent since, the timestamp tells, and failing that the time.
// A SACK block has neither: it may tell of what arrived long before the move.
func (m *move) stale(n *news, p *packet) bool {
	if p.fate != inFlight {
		m.oldDeliveredAt = n.now
		return true
	}
	stale := n.selective && !m.isNewSACK(n) || n.now < m.oldSentAt+m.grace
	if n.HasEcho && !n.selective {
		stampAtMove := p.stamp - Stamp((p.sentAt-m.at)/granularity) - 1
		stale = n.Echo.before(stampAtMove)
	}
	if !stale || m.answered {
		return false
	}
	m.held++
	if p.End.after(m.witnesses.End) {
		m.witnesses.End = p.End
	}
	return true
}

// isNewSACK reports whether the ACK's new SACK blocks must tell of resends on the new
// path. What had arrived before the move was in an earlier ACK, and the old path is silent.
func (m *move) isNewSACK(n *news) bool {
	return m != nil && m.sawAck && n.selective && !n.hasDSACK && n.now >= m.oldSentAt+m.grace
}

// confirmPath looks for the first sign of life from the new path. Resends that
// were needless draw a DSACK or duplicate ACKs, which are such a sign too.
func (s *Sender) confirmPath(n *news) {
	m := s.move
	if m != nil {
		m.sawAck = true
	}
	if !m.unanswered() {
		return
	}
	if m.held > 0 && n.Bare && !n.advanced && n.sacks == 0 && !n.hasDSACK {
		m.dupacks++
	}
	if n.delivered > 0 || n.hasDSACK && m.witnesses.covers(n.dsack) || m.dupacks == dupThreshold {
		m.answered, m.againAt = true, Never
		m.confirm()
	}
}

// strandedDeadline is when the first stranded packet is taken to be lost: its
// ACK is overdue, and the old path is no longer working off a queue.
func (s *Sender) strandedDeadline() time.Duration {
	if s.board.count[stranded] == 0 {
		return Never
	}
	m := s.move
	m.strandedFrom = max(m.strandedFrom, s.board.packets.head)
	for s.board.packets.at(m.strandedFrom).fate != stranded {
		m.strandedFrom++
	}
	return max(s.board.packets.at(m.strandedFrom).sentAt+m.grace, m.oldDeliveredAt+m.grace/4)
}

func (s *Sender) moveDeadline() time.Duration {
	m := s.move
	if m == nil {
		return Never
	}
	deadline := min(s.strandedDeadline(), m.againAt, m.reserveUntil)
	if m.held > 0 {
		return min(deadline, m.at+initialRTO)
	}
	return deadline
}

func (s *Sender) onMoveTimer(now time.Duration) {
	m := s.move
	if m == nil {
		return
	}
	if now >= m.againAt {
		s.leavePath(now)
		return
	}
	if now >= m.reserveUntil {
		m.reserveUntil = Never
	}
	for now >= s.strandedDeadline() {
		// Loss on the old path says nothing of this one: the window stays.
		s.board.mark(m.strandedFrom, lost)
	}
	if now >= m.at+initialRTO && m.held > 0 {
		if !s.board.empty() {
			s.suspectBlackHole(now) // those resends have timed out
		}
		m.confirm()
	}
}
