package congestion

import "time"

// move is the transition to a new path (draft-swami-tcp-lmdr-07, 5). The methods take
// nil as no move.
type move struct {
	at time.Duration
	// oldRTT is the old path's round trip without a queue, and a quarter more. An ACK
	// from that path is overdue after it.
	oldRTT time.Duration
	// oldSentAt and oldAckedAt date the old path's last packet and last ACK.
	oldSentAt, oldAckedAt time.Duration
	// firstOnOldPath is where the search for a packet in the state onOldPath starts.
	firstOnOldPath int64
	// unconfirmedResends counts resends that may still be on the new path, though a
	// stale ACK has covered their data. dupacks counts the duplicate ACKs since.
	unconfirmedResends, dupacks int32
	// resentAfterMove was resent on the new path only. A DSACK of any of it proves that
	// the new path delivers. With receive offload, one DSACK reports a whole burst.
	resentAfterMove Range
	// lastPacketAt, unless Never, is when the last packet of the initial window may go.
	lastPacketAt time.Duration
	// A connection that starts from crowdWindow keeps the rest of its initial window as
	// retriesLeft. Until an answer comes, it resends one packet at each retryAt. Otherwise
	// all that met a full queue would time out together, and collide again.
	retriesLeft int32
	retryAt     time.Duration
	// nextMoveAt, unless Never, is when to act on a move that came too soon after this
	// one. It is dropped if the path answers first.
	nextMoveAt time.Duration
	// confirmed is set once something sent on the new path is known delivered, and
	// carriedFullSize once that was a segment of the largest size.
	confirmed, carriedFullSize bool
	// sawAck is set by the first ACK since the move.
	sawAck bool
}

// Moved starts afresh, as a new connection would, for a move of this host. Packets
// on the old path no longer count as in flight, and their ACKs do not grow the window.
func (s *Sender) Moved(now time.Duration) { s.onMove(now, 0) }

// PeerMoved is [Sender.Moved] for a move of the peer.
func (s *Sender) PeerMoved(now time.Duration) {
	var wait time.Duration
	if s.move != nil {
		// If both ends moved at once, the option took one way of the new path, and
		// the answer to what we sent then takes two.
		wait = min(3*(now-s.move.at), initialRTO)
	}
	s.onMove(now, wait)
}

// onMove leaves the path now, or at nextMoveAt if the last move's packets may yet be
// answered, which takes at least wait. When both ends move, or a peer claims to without
// pause, the new path must get one initial window, and not one for each report.
func (s *Sender) onMove(now, wait time.Duration) {
	if m := s.move; m.isUnconfirmed() && s.inFlight() > 0 {
		m.nextMoveAt = min(m.nextMoveAt, m.at+max(wait, 2*m.oldRTT, minProbeTimeout))
		if now < m.nextMoveAt {
			return
		}
	}
	s.leavePath(now)
}

// leavePath takes the packets in flight out of the count, and starts a new path.
func (s *Sender) leavePath(now time.Duration) {
	m := &move{
		at: now, oldRTT: s.config.MinRTO, oldSentAt: s.timers.lastSentAt, oldAckedAt: s.timers.lastProgressAt,
		lastPacketAt: Never, nextMoveAt: Never, retryAt: Never,
		resentAfterMove: Range{s.board.outstanding.Start, s.board.outstanding.Start},
	}
	if rtt := s.path.rtt; rtt.known() {
		m.oldRTT = rtt.minimum + rtt.minimum/4 + granularity
	} else if s.move != nil {
		m.oldRTT = s.move.oldRTT
	}
	// If the last move is recent and unanswered, its resends may well be on this path too.
	continues := s.move.isUnconfirmed() && now-s.move.at < initialRTO
	if continues && s.move.resentAfterMove.Start.after(m.resentAfterMove.Start) {
		m.resentAfterMove = Range{s.move.resentAfterMove.Start, s.move.resentAfterMove.Start}
	}
	s.move.releaseResends()
	// The new path may share the old one's bottleneck. If that queue is full it may drop
	// the whole burst, and only a later packet can show the loss before the timeout.
	if s.inFlight() > initialWindow && now-max(m.oldAckedAt, m.oldSentAt) < m.oldRTT/4 {
		m.lastPacketAt = now + m.oldRTT/4
	}
	// A needless resend of a thin flight costs less than the wait for its ACK.
	isCheap := isThin(s.inFlight())
	s.board.splitBursts()
	for i := s.board.packets.head; i < s.board.packets.tail; i++ {
		p := s.board.packets.at(i)
		p.sentBeforeMove = true
		if p.resent && !continues && p.Start == m.resentAfterMove.Start {
			m.resentAfterMove = Range{p.End, p.End}
		}
		switch {
		case p.state == inFlight && (p.resent || isCheap):
			s.board.mark(i, lost) // if resent, the receiver has waited long enough for it
		case p.state == inFlight:
			s.board.mark(i, onOldPath)
		}
	}
	s.move = m
	s.undo.abandon()
	s.startPath()
	s.ignoreEarlierMarks()
	s.restartTimers(now)
	s.onMoveTimer(now)
}

func (m *move) isUnconfirmed() bool { return m != nil && !m.confirmed }

func (m *move) resendsInFlight() int32 {
	if m == nil {
		return 0
	}
	return m.unconfirmedResends
}

// releaseResends takes the unconfirmed resends to have left the network.
func (m *move) releaseResends() {
	if m != nil {
		m.unconfirmedResends = 0
	}
}

// withheld counts the packets of the window that wait for lastPacketAt.
func (m *move) withheld() int32 {
	if m == nil || m.lastPacketAt == Never {
		return 0
	}
	return 1
}

// isStale reports whether p, which was outstanding at the move, arrived by the old
// path. If it was resent since, the timestamp tells, and failing that the time. A
// SACK block has neither, as it may tell of what arrived long before the move.
func (m *move) isStale(ack *ackEvent, p *packet) bool {
	switch {
	case p.state != inFlight:
		return true
	case m.confirmed:
		return false
	case ack.HasEcho && !ack.inSACK:
		stampAtMove := p.stamp - Stamp((p.sentAt-m.at)/granularity) - 1
		return ack.Echo.before(stampAtMove)
	}
	return ack.inSACK && !m.isNewSACK(ack) || ack.now < m.oldSentAt+m.oldRTT
}

// isNewSACK reports whether the ACK's new SACK blocks must tell of resends on the new
// path. What had arrived before the move was in an earlier ACK, and the old path is silent.
func (m *move) isNewSACK(ack *ackEvent) bool {
	return m != nil && m.sawAck && ack.inSACK && !ack.hasDSACK && ack.now >= m.oldSentAt+m.oldRTT
}

func (m *move) onStaleAck(now time.Duration, p *packet) {
	if p.state != inFlight {
		m.oldAckedAt = now
		return
	}
	m.unconfirmedResends++
	if p.End.after(m.resentAfterMove.End) {
		m.resentAfterMove.End = p.End
	}
}

// confirmNewPath looks for the first sign that the new path delivers. Resends that
// were needless draw a DSACK or duplicate ACKs, which are such a sign too.
func (s *Sender) confirmNewPath(ack *ackEvent) {
	m := s.move
	if m == nil {
		return
	}
	if s.board.count[onOldPath] > 0 {
		m.firstOnOldPath = s.board.nextInState(m.firstOnOldPath, onOldPath)
	}
	m.sawAck = m.sawAck || ack.Bare || len(ack.Blocks) > 0 // data may leave no room for SACK blocks
	if m.confirmed {
		return
	}
	if m.unconfirmedResends > 0 && ack.Bare && !ack.advanced && ack.sacked == 0 && !ack.hasDSACK {
		m.dupacks++
	}
	if ack.delivered > 0 || ack.hasDSACK && m.resentAfterMove.overlaps(ack.dsack) || m.dupacks == dupThreshold {
		m.confirmed, m.nextMoveAt, m.retryAt, m.retriesLeft = true, Never, Never, 0
		m.releaseResends()
	}
}

// oldPathDeadline is when the first packet on the old path is taken to be lost: its
// ACK is overdue, and that path is no longer emptying a queue.
func (s *Sender) oldPathDeadline() time.Duration {
	if s.board.count[onOldPath] == 0 {
		return Never
	}
	m := s.move
	first := s.board.packets.at(s.board.nextInState(m.firstOnOldPath, onOldPath))
	return max(first.sentAt+m.oldRTT, m.oldAckedAt+m.oldRTT/4)
}

func (s *Sender) moveDeadline() time.Duration {
	m := s.move
	if m == nil {
		return Never
	}
	deadline := min(s.oldPathDeadline(), m.nextMoveAt, m.lastPacketAt, m.retryAt)
	if m.unconfirmedResends > 0 {
		return min(deadline, m.at+initialRTO)
	}
	return deadline
}

func (s *Sender) onMoveTimer(now time.Duration) {
	m := s.move
	if m == nil {
		return
	}
	if now >= m.nextMoveAt {
		s.leavePath(now)
		return
	}
	if now >= m.lastPacketAt {
		m.lastPacketAt = Never
	}
	if now >= m.retryAt {
		m.retryAt, s.timers.resendOldest = Never, true
	}
	for now >= s.oldPathDeadline() {
		// A loss on the old path says nothing of this one, so the controller is not told.
		m.firstOnOldPath = s.board.nextInState(m.firstOnOldPath, onOldPath)
		s.board.mark(m.firstOnOldPath, lost)
	}
	if now >= m.at+initialRTO && m.unconfirmedResends > 0 {
		if !s.board.empty() {
			s.detectBlackHole(now) // those resends have timed out
		}
		m.releaseResends()
	}
}
