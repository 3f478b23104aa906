package congestion

import "time"

// ackEvent is what one ACK has told, gathered packet by packet.
type ackEvent struct {
	*Ack
	now time.Duration
	// advanced is set if SND.UNA moved, and acked counts the packets that it passed.
	advanced bool
	acked    int32
	// isDuplicate is set for a duplicate ACK in the sense of RFC 5681, 2.
	isDuplicate bool
	// dsack is the data that arrived twice, if hasDSACK is set.
	dsack    Range
	hasDSACK bool
	// inSACK is set once the SACK blocks are being read.
	inSACK bool

	// delivered counts the packets that are newly known to have arrived. Of those,
	// SACK blocks told of sacked, and wereInFlight had not been taken for lost.
	delivered, sacked, wereInFlight int32
	// duplicates counts the packets that a duplicate ACK without SACK stands for.
	duplicates int32
	// last is a copy of the one that was sent last.
	last packet
	// hasOriginal is set if one of them was sent before the timeout, and only once.
	hasOriginal bool
	// highest is the end of the highest of them.
	highest Seq
	// If hasRTT is set, newest is the serial of the last-sent one that gives a sample.
	newest int64
	rtt    time.Duration
	hasRTT bool
	// isAmbiguous is set if the ACK may answer a resend. The packets that waited
	// behind that resend then give no sample (Karn's rule).
	isAmbiguous bool
}

// OnAck takes in an acknowledgment.
func (s *Sender) OnAck(now time.Duration, received *Ack) {
	una := s.board.outstanding.Start
	if received.Cumulative.before(una) {
		return
	}
	ack := &ackEvent{Ack: received, now: now, advanced: received.Cumulative != una, highest: s.rack.fack}
	ack.dsack, ack.hasDSACK = received.dsackBlock()
	ack.isDuplicate = ack.Bare && !ack.advanced && !s.board.empty()
	s.updateScoreboard(ack)
	s.confirmNewPath(ack)
	if !s.config.SACK {
		s.countDuplicateAcks(ack)
	}
	s.measureRTT(ack)
	s.measureRate(ack)

	mayGrow := s.recovery.phase != fastRecovery
	if s.config.ECN {
		s.checkMarks(ack)
		// After a timeout or a move ECE lasts through all the resends, so it must not stop slow start.
		mayGrow = mayGrow && (!ack.ECE || !s.marks.byMark)
	}
	s.collectEvidence(ack)
	if s.canUndo() {
		s.undoRecovery(ack)
		mayGrow = false
	}
	s.checkTailProbe(ack)
	if ack.hasDSACK {
		s.dsackSeen = true
		s.counters.DSACKs += max(uint32(ack.dsack.End-ack.dsack.Start)/uint32(max(s.SegmentSize(), 1)), 1)
	}

	s.leaveFinishedRecovery()
	wereLost := s.board.count[lost]
	if s.config.SACK {
		s.detectLossByRACK(now)
	} else {
		s.detectLossByNewReno(ack)
	}
	sample := ackSample{delivered: ack.delivered + ack.duplicates, isSafe: ack.advanced && s.board.count[lost] == wereLost}
	if mayGrow && s.recovery.phase != fastRecovery {
		sample.credited = ack.wereInFlight
	}
	s.controller.onAck(s.conditions(now), sample)
	// A SACK from the old path says nothing of the packets on the new one.
	if ack.advanced || ack.sacked > 0 && (ack.delivered > 0 || !s.move.isUnconfirmed()) {
		s.onProgress(now, ack.advanced)
	}
}

func (s *Sender) updateScoreboard(ack *ackEvent) {
	deliver := func(p *packet) { s.onDelivered(ack, p) }
	if ack.advanced {
		ack.acked = s.board.acknowledge(ack.Cumulative, deliver)
		ack.acked += s.board.acknowledgeBursts(ack.Cumulative, func(last packet, count int32) {
			s.onDelivered(ack, &last)
			ack.delivered, ack.wereInFlight = ack.delivered+count-1, ack.wereInFlight+count-1
		})
		s.dupacks = 0
	}
	ack.inSACK = true
	for _, block := range ack.Blocks {
		s.board.sack(block, deliver)
	}
	s.rack.fack = ack.highest
	if ack.sacked > 0 || ack.isDuplicate && !s.config.SACK {
		s.dupacks++
	}
}

// onDelivered accounts for one packet that is newly known to have arrived.
func (s *Sender) onDelivered(ack *ackEvent, p *packet) {
	if ack.inSACK {
		ack.sacked++
	}
	if p.End.after(ack.highest) {
		ack.highest = p.End
	}
	if p.sentBeforeMove && s.move.isStale(ack, p) {
		s.move.onStaleAck(ack.now, p)
		s.path.mtu.cancelProbe(p)
		return
	}
	s.onSizeDelivered(ack.now, p)
	ack.delivered++
	if p.serial >= ack.last.serial {
		ack.last = *p
	}
	if p.state == inFlight {
		ack.wereInFlight++
	}
	rtt := ack.now - p.sentAt
	if p.resent {
		s.onResendDelivered(ack, p, rtt)
		return
	}
	if p.serial < s.timers.sampleFrom {
		ack.hasOriginal = true
	} else if p.End.before(s.rack.fack) {
		s.rack.onReordering(rtt - s.rack.rtt)
	}
	s.rack.onDelivered(p, rtt)
	if !ack.isAmbiguous || ack.inSACK {
		ack.offerSample(p, rtt)
	}
}

// onResendDelivered has to guess which copy arrived (RFC 8985, 6.2, step 2).
func (s *Sender) onResendDelivered(ack *ackEvent, p *packet, rtt time.Duration) {
	ack.isAmbiguous = true
	hasEcho := ack.HasEcho && !ack.inSACK // only the timestamp of the packet at SND.UNA is echoed
	minRTT := s.path.rtt.minimum
	tooSoon := !s.path.rtt.known() || rtt < minRTT-minRTT/4
	switch {
	case hasEcho && !ack.Echo.before(p.stamp) && p.stamp != p.firstStamp,
		!s.path.rtt.known() && p.sentBeforeMove && p.state == inFlight && s.move.isNewSACK(ack):
		ack.offerSample(p, rtt)
		s.rack.onDelivered(p, rtt)
	case tooSoon || hasEcho && !p.firstStamp.before(ack.Echo):
		if s.recovery.phase == fastRecovery {
			s.rack.onReordering(s.reorderWindow() + rtt)
		}
	case !hasEcho && !s.undo.awaitsFRTO():
		s.rack.onDelivered(p, rtt)
	}
}

func (ack *ackEvent) offerSample(p *packet, rtt time.Duration) {
	if !ack.hasRTT || p.serial > ack.newest {
		ack.hasRTT, ack.newest, ack.rtt = true, p.serial, rtt
	}
}
