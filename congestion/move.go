package congestion

import "time"

// move is the transition to a new path (the LMDR draft's section 5). The methods
// take nil as no move.
type move struct {
	at time.Duration
	// grace is how long the old path may be silent and still deliver.
	grace time.Duration
	// oldPathDoneAt is when the packets stranded there are taken to be lost.
	oldPathDoneAt time.Duration
	// held counts resends that may still be on the new path, though a stale ACK
	// has covered their data.
	held int32
	// answered is set once something sent on the new path is known delivered.
	answered bool
	// again is set by a further move, too soon after this one to act on.
	again bool
}

// Moved starts afresh, as a new connection would, for a move of either end.
// Packets on the old path no longer count as in flight, and their ACKs earn nothing.
func (s *Sender) Moved(now time.Duration) {
	grace := s.config.MinRTO
	if s.move != nil {
		// When both ends move, or a peer claims to without pause, the new path
		// must still get one initial window, not one for each report.
		if s.move.unanswered() && s.flight() > 0 && now < s.move.settlesAt() {
			s.move.again = true
			return
		}
		grace = s.move.grace
	}
	if s.rtt.known() {
		grace = s.rtt.minimum + s.rtt.minimum/4 + granularity
	}
	s.move = &move{at: now, grace: grace, oldPathDoneAt: s.lastSentAt + grace}

	for i := s.board.packets.head; i < s.board.packets.tail; i++ {
		s.board.packets.at(i).oldPath = true
	}
	s.board.markAll(inFlight, stranded)
	s.episode.close()
	s.startPath()
	s.restartTimers(now)
	s.onMoveTimer(now)
}

func (m *move) settlesAt() time.Duration { return m.at + max(2*m.grace, minProbeTimeout) }
func (m *move) unanswered() bool         { return m != nil && !m.answered }

func (m *move) unconfirmed() int32 {
	if m == nil {
		return 0
	}
	return m.held
}

// confirm takes the held resends to have left the network.
func (m *move) confirm() {
	if m != nil {
		m.held = 0
	}
}

// stale reports whether p, which was outstanding at the move, arrived by the old
// path. If it was resent since, the timestamp tells, and failing that the time.
func (m *move) stale(n *news, p *packet) bool {
	if p.fate != inFlight {
		m.oldPathDoneAt = max(m.oldPathDoneAt, n.now+m.grace)
		return true
	}
	stale := n.now < m.oldPathDoneAt
	if n.HasEcho && !n.selective && !m.answered {
		stale = n.Echo.before(p.stamp - Stamp((p.sentAt-m.at)/granularity) - 1)
	}
	if stale && !m.answered {
		m.held++
	}
	return stale && !m.answered
}

// confirmPath looks for the first sign of life from the new path. A resend that
// was needless draws a duplicate ACK or a DSACK, which is such a sign too.
func (s *Sender) confirmPath(n *news) {
	m := s.move
	if m.unanswered() && (n.delivered > 0 || m.held > 0 && (n.hasDSACK || n.Bare && !n.advanced)) {
		m.answered, m.again = true, false
		m.confirm()
	}
}

func (s *Sender) moveDeadline() time.Duration {
	m, deadline := s.move, Never
	if m == nil {
		return deadline
	}
	if s.board.count[stranded] > 0 {
		deadline = m.oldPathDoneAt
	}
	if m.held > 0 {
		deadline = min(deadline, m.at+initialRTO)
	}
	if m.again {
		deadline = min(deadline, m.settlesAt())
	}
	return deadline
}

func (s *Sender) onMoveTimer(now time.Duration) {
	m := s.move
	if m == nil {
		return
	}
	if m.again && now >= m.settlesAt() {
		s.Moved(now)
		return
	}
	if now >= m.oldPathDoneAt {
		// Loss on the old path says nothing of this one: the window stays.
		s.board.markAll(stranded, lost)
	}
	if now >= m.at+initialRTO {
		m.confirm()
	}
}
