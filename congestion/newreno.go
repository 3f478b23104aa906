package congestion

// detectLossByNewReno serves a peer without SACK (RFC 6582). Each duplicate ACK
// stands for some packet that has left the network.
func (s *Sender) detectLossByNewReno(ack *ackEvent) {
	phase := s.recovery.phase
	switch {
	case phase == timeoutRecovery || ack.advanced && phase == open:
		s.renoSacks = 0
	case ack.advanced:
		counted := min(s.renoSacks, max(ack.acked-1, 0))
		s.renoSacks -= counted
		ack.delivered -= counted
	case ack.isDuplicate && s.renoSacks < s.board.count[inFlight]-1:
		s.renoSacks++
		ack.delivered++
	}
	if s.board.empty() || s.board.oldest().state != inFlight {
		return
	}
	// The needless resends after a timeout draw duplicate ACKs too (RFC 6582, 4).
	followsTimeout := s.counters.Timeouts > 0 && s.board.outstanding.Start == s.recovery.recover
	isThirdDuplicate := phase == open && s.dupacks == dupThreshold && ack.isDuplicate && !followsTimeout
	if isPartialAck := phase == fastRecovery && ack.acked > 0; isThirdDuplicate || isPartialAck {
		s.onLost(ack.now, s.board.packets.head)
	}
}
