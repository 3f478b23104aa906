package congestion

// maxRepairDoublings bounds the work for one partial ACK.
const maxRepairDoublings = 8

// countDuplicateAcks serves a peer without SACK. Each duplicate ACK stands for some packet that
// has arrived, and the ACK that later covers that packet does not count it again.
func (s *Sender) countDuplicateAcks(ack *ackEvent) {
	switch {
	case s.recovery.phase == timeoutRecovery:
		// The ACK also covers what had arrived before the timeout, which would show as a high rate.
		ack.delivered = min(ack.delivered, 2)
	case ack.advanced:
		counted := min(s.renoSacks, max(ack.delivered-1, 0))
		s.renoSacks -= counted
		ack.delivered -= counted
	case ack.isDuplicate && s.renoSacks < s.board.count[inFlight]-1:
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
// after a queue has overflowed. So each further partial ACK takes twice as many for lost, which
// ends as the slow start after a timeout would (RFC 3782, 4 and 5). The controller has already
// responded to these losses.
func (s *Sender) onPartialAck(ack *ackEvent) {
	r, packets := &s.recovery, &s.board.packets
	count := 1 << r.partialAcks
	r.partialAcks = min(r.partialAcks+1, maxRepairDoublings)
	for i := packets.head; count > 0 && i < packets.tail && packets.at(i).Start.before(r.recover); i++ {
		// A resend is lost again if a later one has arrived.
		if p := packets.at(i); p.state == inFlight && (p.serial < r.startedAt || i == packets.head && p.serial < ack.last.serial) {
			s.board.mark(i, lost)
			count--
		}
	}
}
