package congestion

// maxRepairDoublings bounds the packets that one partial ACK marks.
const maxRepairDoublings = 10

// countDuplicateAcks serves a peer without SACK. Each duplicate ACK stands for some packet that
// has arrived, and the ACK that later covers that packet does not count it again.
func (s *Sender) countDuplicateAcks(ack *ackEvent) {
	switch phase := s.recovery.phase; {
	case ack.advanced:
		counted := min(s.renoSacks, max(ack.delivered-1, 0))
		s.renoSacks -= counted
		ack.delivered -= counted
		if phase != open {
			// Not every packet behind the hole drew an ACK that was counted. All of them at once
			// would show a rate that the path does not have.
			ack.delivered = min(ack.delivered, 2)
		}
	case ack.isDuplicate && phase != timeoutRecovery && s.renoSacks < s.board.count[inFlight]-1:
		s.renoSacks++
		s.path.delivery.delivered++
		ack.duplicates = 1
	}
}

// detectLossByNewReno is RFC 6582.
func (s *Sender) detectLossByNewReno(ack *ackEvent) {
	r := &s.recovery
	if ack.advanced && r.phase == open {
		s.renoSacks = 0
	}
	if s.board.empty() || s.board.oldest().state != inFlight {
		return
	}
	// The needless resends after a timeout draw duplicate ACKs too (RFC 6582, 4).
	followsTimeout := s.counters.Timeouts > 0 && s.board.outstanding.Start == r.recover
	switch {
	case r.phase == open && s.dupacks == dupThreshold && ack.isDuplicate && !followsTimeout:
		s.onLost(ack.now, s.board.packets.head)
	case r.phase == fastRecovery && ack.acked > 0:
		s.onPartialAck(ack)
	}
}

// onPartialAck takes the next packet for lost. One repair in each round trip would take seconds
// after a queue has overflowed, so each further round takes twice as many. RFC 3782, 5 suggests
// two for each partial ACK. The controller has already responded to these losses.
func (s *Sender) onPartialAck(ack *ackEvent) {
	r, packets := &s.recovery, &s.board.packets
	if oldest := packets.front(); oldest.serial >= r.startedAt {
		// This round is not over. Its resend is lost again if a later one has arrived.
		if oldest.serial < ack.last.serial {
			s.board.mark(packets.head, lost)
		}
		return
	}
	end := min(packets.head+1<<r.repairRounds, packets.tail)
	r.repairRounds = min(r.repairRounds+1, maxRepairDoublings)
	for i := packets.head; i < end && packets.at(i).Start.before(r.recover); i++ {
		if packets.at(i).state == inFlight {
			s.board.mark(i, lost)
		}
	}
}
