package congestion

import "time"

const (
	dupThreshold = 3 // RFC 5681, 3.2
	// reorderMemory is the number of recoveries without any sign of reordering
	// after which it is forgotten (RFC 8985, 6.2).
	reorderMemory = 16
)

// rack finds losses by time (RFC 8985): a packet is lost if one sent after it
// was delivered, and a round trip and the reordering window have passed.
type rack struct {
	// serial, sentAt, rtt and end describe the last-sent packet that is known delivered.
	serial      int64
	sentAt, rtt time.Duration
	end         Seq
	// extent is the worst reordering lately seen. RFC 8985 guesses at it in
	// steps. Where a late packet shows it, it is measured.
	extent time.Duration
	// highest is the end of the highest packet that is known delivered.
	highest Seq
	// memory counts down the recoveries until extent is forgotten.
	memory uint8
}

func (r *rack) delivered(p *packet, rtt time.Duration) {
	if p.serial >= r.serial {
		r.serial, r.sentAt, r.rtt, r.end = p.serial, p.sentAt, rtt, p.End
	}
}

func (r *rack) reordered(lateness time.Duration) {
	r.extent, r.memory = max(r.extent, lateness+lateness/4), reorderMemory
}

func (r *rack) recovered() {
	if r.memory -= min(r.memory, 1); r.memory == 0 {
		r.extent = 0
	}
}

// reorderWindow is RFC 8985's step 4. Its floor is for coarse clocks, on which
// a short round trip reads as zero.
func (s *Sender) reorderWindow() time.Duration {
	if (s.rack.memory == 0 || s.config.NoRACK) && s.reachedDupThreshold() {
		return 0
	}
	return max(min(max(s.rtt.minimum/4, s.rack.extent), s.rtt.smoothed), granularity)
}

// reachedDupThreshold reports whether duplicate ACKs alone show a loss (RFC 6675, 5).
func (s *Sender) reachedDupThreshold() bool {
	return s.phase != open || s.board.count[sacked] >= dupThreshold
}

// detectLoss marks the packets whose time is up, and sets the timer for the next.
func (s *Sender) detectLoss(now time.Duration) (found bool) {
	s.lossAt = Never
	for {
		index, ok := s.board.oldestInFlight()
		if !ok {
			return found
		}
		p := s.board.packets.at(index)
		if !s.config.SACK || p.serial >= s.rack.serial || s.config.NoRACK && !s.reachedDupThreshold() {
			return found
		}
		if at := p.sentAt + s.rack.rtt + s.reorderWindow(); now < at {
			s.lossAt = at
			return found
		}
		s.declareLost(index)
		found = true
	}
}

// detectLossWithoutSACK is NewReno (RFC 6582). Each duplicate ACK stands for
// some packet that has left the network.
func (s *Sender) detectLossWithoutSACK(n *news) (found bool) {
	switch {
	case s.phase == timeoutRecovery || n.advanced && s.phase == open:
		s.unplacedSacks = 0
	case n.advanced:
		known := min(s.unplacedSacks, int32(max(n.dropped-1, 0)))
		s.unplacedSacks -= known
		n.delivered -= known
	case n.duplicate && s.unplacedSacks < s.board.count[inFlight]-1:
		s.unplacedSacks++
		n.delivered++
	}
	if s.board.empty() || s.board.packets.front().fate != inFlight {
		return false
	}
	// A timeout's needless resends draw duplicate ACKs too (RFC 6582, 4).
	echoOfTimeout := s.counters.Timeouts > 0 && s.board.outstanding.Start == s.recover
	thirdDuplicate := s.phase == open && s.dupacks == dupThreshold && n.duplicate && !echoOfTimeout
	if !thirdDuplicate && (s.phase != fastRecovery || n.dropped == 0) {
		return false
	}
	s.declareLost(s.board.packets.head)
	return true
}
