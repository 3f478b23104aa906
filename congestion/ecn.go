package congestion

// markState lets the marks and the losses of one window share one response (RFC 3168, 6.1.2).
// The peer repeats ECE until it gets a CWR, so such a window ends when the CWR has arrived.
type markState struct {
	// cwrSerial is that of the packet with CWR, once cwrDue is clear.
	cwrSerial int64
	cwrDue    bool
	// reduced lasts from any response to congestion until the end of its window.
	// answered is set if ECE in that window tells nothing new.
	reduced, answered bool
	// byMark is set if the last response was to a mark, and no recovery has begun since.
	byMark bool
}

// CWRDue reports whether the next packet of new data must carry CWR.
func (s *Sender) CWRDue() bool { return s.marks.cwrDue }

// noteReduction is called with each response to congestion.
func (s *Sender) noteReduction() {
	if m := &s.marks; s.config.ECN {
		m.reduced, m.cwrDue, m.byMark = true, true, false
	}
}

// ignoreEarlierMarks is for a new path, of which the marks on the old one say nothing.
func (s *Sender) ignoreEarlierMarks() {
	s.noteReduction()
	s.marks.answered = s.config.ECN
}

// checkMarks responds to ECE. It runs before an ACK can undo a recovery.
func (s *Sender) checkMarks(ack *ackEvent) {
	m := &s.marks
	if !m.cwrDue && ack.delivered > 0 && ack.last.serial >= m.cwrSerial {
		m.reduced, m.answered = false, false
	}
	if !ack.ECE {
		return
	}
	if s.undo != nil {
		s.undo.sawMark = true
	}
	if m.answered {
		return
	}
	isFirst := !m.reduced && s.recovery.phase != fastRecovery
	if !m.reduced {
		s.noteReduction()
	}
	if isFirst {
		s.recovery.reducedAt, m.byMark = s.board.serial, true
		s.pacer.onCongestion()
	}
	m.answered = true
	s.counters.Marks++
	s.controller.onMark(s.conditions(ack.now), isFirst)
}

// repairAfterMark begins fast recovery for a loss whose window has had its response.
func (s *Sender) repairAfterMark() {
	s.marks.byMark = false
	s.undo.abandon()
	s.counters.FastRecoveries++
	s.enterRecovery(fastRecovery, s.highSent)
}
