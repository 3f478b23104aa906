package congestion

import "time"

const (
	dupThreshold = 3 // RFC 5681, 3.2
	// reorderPersist is the number of recoveries without any sign of reordering
	// after which it is forgotten (RFC 8985, 6.2).
	reorderPersist = 16
)

// rack finds losses by time (RFC 8985). A packet is lost if one sent after it was
// delivered, and a round trip and the reordering window have passed.
type rack struct {
	// serial, sentAt, rtt and end describe the last-sent packet that is known delivered.
	serial      int64
	sentAt, rtt time.Duration
	end         Seq
	// fack is the end of the highest packet that is known delivered.
	fack Seq
	// reordering is the worst lateness seen lately, and a quarter more. RFC 8985
	// guesses at it in steps. Here it is measured where a late packet shows it.
	reordering time.Duration
	// persist counts down the recoveries until that is forgotten.
	persist uint8
}

func (r *rack) onDelivered(p *packet, rtt time.Duration) {
	if p.serial >= r.serial {
		r.serial, r.sentAt, r.rtt, r.end = p.serial, p.sentAt, rtt, p.End
	}
}

func (r *rack) onReordering(lateness time.Duration) {
	r.reordering, r.persist = max(r.reordering, lateness+lateness/4), reorderPersist
}

func (r *rack) onRecoveryEnd() {
	r.persist -= min(r.persist, 1)
	if r.persist == 0 {
		r.reordering = 0
	}
}

// reorderWindow is RFC 8985's step 4. Its floor is for coarse clocks, on which a
// short round trip reads as zero.
func (s *Sender) reorderWindow() time.Duration {
	if (s.rack.persist == 0 || s.config.NoRACK) && s.reachedDupThreshold() {
		return 0
	}
	return max(min(max(s.path.rtt.minimum/4, s.rack.reordering), s.path.rtt.smoothed), granularity)
}

// reachedDupThreshold reports whether duplicate ACKs alone show a loss (RFC 6675, 5).
func (s *Sender) reachedDupThreshold() bool {
	return s.recovery.phase != open || s.board.count[sacked] >= dupThreshold
}

// detectLossByRACK marks the packets whose time is up, and sets the timer for the next.
func (s *Sender) detectLossByRACK(now time.Duration) {
	s.timers.reorderAt = Never
	for !s.config.NoRACK || s.reachedDupThreshold() {
		index, ok := s.board.seekOldestInFlight()
		if !ok || s.board.packets.at(index).serial >= s.rack.serial {
			return
		}
		if at := s.board.packets.at(index).sentAt + s.rack.rtt + s.reorderWindow(); now < at {
			s.timers.reorderAt = at
			return
		}
		s.onLost(now, index)
	}
}

// onReorderTimer runs when a reordering window has passed without an ACK.
func (s *Sender) onReorderTimer(now time.Duration) {
	wereLost := s.board.count[lost]
	s.detectLossByRACK(now)
	if s.board.count[lost] > wereLost {
		s.controller.onAck(s.conditions(now), ackSample{})
	}
}
