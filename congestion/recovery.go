package congestion

import "time"

// lossDetection is the state with which the sender finds losses on the current path.
// It knows nothing of windows or rates. A move makes a new one.
type lossDetection struct {
	recovery recoveryState
	timers   timers
	rack     rack
	tlp      tailProbe
	marks    markState
	// highSent is the end of the highest packet sent since the last timeout or move.
	highSent Seq
	// dupacks counts the ACKs that told of later data since SND.UNA last moved.
	dupacks int32
	// renoSacks counts the packets that duplicate ACKs without SACK stand for.
	renoSacks int32
}

type recoveryPhase uint8

const (
	open recoveryPhase = iota
	fastRecovery
	timeoutRecovery
)

// recoveryState says which repair is under way. An undo puts the earlier one back.
type recoveryState struct {
	// reducedAt is the serial of the first transmission since the last response to
	// congestion. The loss of an earlier one belongs to the same event.
	reducedAt int64
	// startedAt is the serial of the phase's first transmission.
	startedAt int64
	// recover is the sequence number whose acknowledgment ends the phase (RFC 6582).
	recover Seq
	phase   recoveryPhase
	// repairRounds counts the round trips of a recovery without SACK.
	repairRounds uint8
	// forgaveLoss is set by the first loss in the slow start after a timeout.
	forgaveLoss bool
}

func (s *Sender) onLost(now time.Duration, index int64) {
	s.board.mark(index, lost)
	p, r := s.board.packets.at(index), &s.recovery
	if s.path.mtu.isProbe(p) {
		return // its loss says nothing of congestion (RFC 4821, 7.6.2)
	}
	switch {
	case p.serial < r.reducedAt && r.phase == open && s.marks.byMark:
		s.repairAfterMark()
	case p.serial < r.reducedAt: // part of a congestion event that has had its response
	case r.phase == timeoutRecovery && !r.forgaveLoss:
		// One loss gets no response, as that would set ssthresh from a tiny window. Linux
		// responds to none in this phase, but a second shows that slow start overran the path.
		r.forgaveLoss = true
		return
	default:
		s.enterFastRecovery(now)
	}
	since := s.path.delivery.onLost(p)
	since.withoutSACK = !s.config.SACK
	s.controller.onPacketLost(s.conditions(now), since)
}

func (s *Sender) enterFastRecovery(now time.Duration) {
	if s.recovery.phase == open {
		s.prepareUndo(s.conditions(now), false)
	} else {
		s.undo.abandon() // a second loss proves the congestion real
	}
	s.counters.FastRecoveries++
	if s.tlp.sent > 0 {
		s.counters.TailProbeRecoveries++
	}
	// Packets that a timeout or a move left to be resent are no part of this repair.
	s.enterRecovery(fastRecovery, s.highSent)
	s.noteReduction()
	s.pacer.onCongestion()
	s.controller.onCongestion(s.conditions(now))
}

// extendCongestionEvent runs after packets were sent. Those that go before the flight
// is down to ssthresh meet the same full queue as the one that was lost, so their loss
// calls for no second response (RFC 8985, 9.3).
func (s *Sender) extendCongestionEvent() {
	if s.recovery.phase != fastRecovery {
		return
	}
	if _, ssthresh := s.controller.window(); s.inFlight() > ssthresh {
		s.recovery.reducedAt = s.board.serial
	}
}

// enterTimeoutRecovery answers an expiry of the retransmission timer.
func (s *Sender) enterTimeoutRecovery(now time.Duration) {
	s.counters.Timeouts++
	s.board.splitBursts()
	c := s.conditions(now)
	isFirst := s.timers.timeouts == 0 && !s.undo.awaitsEifelAfterTimeout()
	if isFirst {
		s.prepareUndo(c, true)
	} else {
		s.undo.onFurtherTimeout()
	}
	// Fast recovery, or a mark in this window, has already responded. A path that has never
	// answered may not be up yet, which says nothing of its capacity.
	hasResponded := c.recovery == fastRecovery || s.marks.byMark && s.marks.reduced
	s.controller.onTimeout(c, isFirst && !hasResponded && !s.move.isUnconfirmed())
	s.noteReduction()
	s.enterRecovery(timeoutRecovery, s.board.outstanding.End)
	s.highSent = s.board.outstanding.Start

	if s.board.oldest().state == sacked {
		s.board.markAll(sacked, lost) // the receiver has reneged (RFC 2018, 8)
	}
	s.board.markAll(inFlight, lost)
	s.board.markAll(onOldPath, lost)
	s.move.releaseResends()
	s.renoSacks, s.timers.reorderAt, s.timers.sampleFrom = 0, Never, s.board.serial
	s.pacer.refill()
}

func (s *Sender) enterRecovery(phase recoveryPhase, until Seq) {
	s.recovery = recoveryState{reducedAt: s.board.serial, startedAt: s.board.serial, recover: until, phase: phase}
	s.tlp, s.timers.tailProbeAt = tailProbe{}, Never
}

func (s *Sender) leaveFinishedRecovery() {
	if s.recovery.phase != open && !s.board.outstanding.Start.before(s.recovery.recover) {
		s.recovery.phase = open
		s.rack.onRecoveryEnd()
	}
}
