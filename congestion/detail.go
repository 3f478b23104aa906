package congestion

import "time"

// Detail is the state of loss detection, for gVisor's TCP probes.
type Detail struct {
	// DupAcks counts duplicate ACKs, and SACKed the packets in SACKBlocks.
	DupAcks, SACKed int
	SACKBlocks      []Range
	// Recover is the sequence number whose acknowledgment ends the recovery.
	Recover Seq
	// RACKSentAt, RACKEnd and RACKRTT describe the last-sent packet that is known
	// delivered, and FACK is the end of the highest (RFC 8985, 5.3).
	RACKSentAt, RACKRTT, ReorderWindow time.Duration
	RACKEnd, FACK                      Seq
	// RetransmitTS is the timestamp that Eifel keeps (RFC 3522, 3.2).
	RetransmitTS Stamp
	// CubicWMax and CubicWEst are W_max and W_est (RFC 9438, 4.1.2).
	CubicWMax, CubicWEst float64
}

// Detail returns a snapshot. It walks the scoreboard, so it is not for every ACK.
func (s *Sender) Detail() Detail {
	d := Detail{
		DupAcks: int(s.dupacks), SACKed: int(s.board.count[sacked]), Recover: s.recovery.recover,
		RACKSentAt: s.rack.sentAt, RACKRTT: s.rack.rtt, ReorderWindow: s.reorderWindow(),
		RACKEnd: s.rack.end, FACK: s.rack.fack,
	}
	if cu, ok := s.controller.(*cubic); ok {
		d.CubicWMax, d.CubicWEst = cu.curve.wMax, cu.curve.wEst
	}
	if s.undo != nil {
		d.RetransmitTS = s.undo.eifel.retransmitTS
	}
	for i := s.board.packets.head; d.SACKed > 0 && i < s.board.packets.tail; i++ {
		switch p, last := s.board.packets.at(i), len(d.SACKBlocks)-1; {
		case p.state != sacked:
		case last >= 0 && d.SACKBlocks[last].End == p.Start:
			d.SACKBlocks[last].End = p.End
		default:
			d.SACKBlocks = append(d.SACKBlocks, p.Range)
		}
	}
	return d
}
