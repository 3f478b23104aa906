package congestion

// maxRetransmissions bounds the memory for an undo, and the work for one DSACK. The
// value is ours: a recovery that needs more resends than this is taken to be real.
const maxRetransmissions = 128

// undoState is kept from the start of a recovery until that is shown to be spurious,
// or can no longer be. Eifel, F-RTO and DSACKs each give evidence. The methods take
// nil as no recovery so far.
type undoState struct {
	// possible is cleared by the undo, or by evidence that the loss was real.
	possible bool
	// isTimeout tells a timeout from a fast retransmit.
	isTimeout bool
	// isSpurious is the verdict, which runEifel, runFRTO or collectEvidence gives.
	isSpurious bool
	// sawMark is set if the response also stands for one to an ECN mark.
	sawMark bool
	// priorRecovery and priorRTT are saved here, and the controller saves its own
	// state (RFC 4015, 3.1, step 0).
	priorRecovery recoveryState
	priorRTT      rttEstimator
	// start is SND.UNA as the recovery began.
	start Seq

	eifel eifelDetector
	frto  frtoStep
	// retransmissions lists the resends, of which unproven are not yet shown spurious.
	retransmissions []retransmission
	unproven        int

	// After a spurious timeout, adaptsTimer is set until the transmission adaptFrom,
	// or a later one, gives an RTT sample.
	adaptFrom   int64
	adaptsTimer bool
}

type retransmission struct {
	Range
	spurious bool
}

// prepareUndo runs before the response to a loss changes anything.
func (s *Sender) prepareUndo(c conditions, isTimeout bool) {
	if s.config.Eifel == EifelOff {
		return
	}
	s.controller.save(c)
	u := undoState{possible: true, isTimeout: isTimeout, priorRecovery: s.recovery, priorRTT: s.path.rtt, start: s.board.outstanding.Start}
	u.sawMark = s.marks.answered
	if s.undo != nil {
		u.retransmissions = s.undo.retransmissions[:0]
	}
	// Eifel starts only with a recovery (RFC 3522, 3.2). F-RTO covers a timeout within
	// one, but after another timeout only if timestamps can cut it short (RFC 5682, 2.1).
	if c.recovery == open {
		s.counters.SpuriousRecovery = 0
	}
	if c.recovery == open && s.config.Timestamps {
		u.eifel = eifelDetector{step: awaitingRetransmit, dupacks: s.dupacks}
	} else if isTimeout && s.config.Eifel == EifelRespond && (c.recovery != timeoutRecovery || s.config.Timestamps) {
		u.frto = frtoAwaitingFirstAck
	}
	store(&s.undo, u)
}

func (u *undoState) isPossible() bool { return u != nil && u.possible }

func (u *undoState) abandon() {
	if u != nil {
		u.possible, u.adaptsTimer, u.frto = false, false, frtoOff
	}
}

func (u *undoState) onResent(p *packet, isOldest bool, mode EifelMode) {
	if !u.isPossible() {
		return
	}
	u.eifel.onResent(p, isOldest, mode)
	if len(u.retransmissions) == maxRetransmissions {
		// The timeouts of a long stall must not keep Eifel or F-RTO from deciding.
		u.possible = u.eifel.step == awaitingAck || u.frto != frtoOff
		return
	}
	u.retransmissions = append(u.retransmissions, retransmission{Range: p.Range})
	u.unproven++
}

// collectEvidence sets isSpurious if an ACK shows that the recovery was. For a timeout,
// Eifel's or F-RTO's finding is enough. Otherwise every resend must prove spurious.
func (s *Sender) collectEvidence(ack *ackEvent) {
	u := s.undo
	if !u.isPossible() {
		return
	}
	isFirstAck := ack.advanced && ack.Cumulative.after(u.start) && !u.eifel.acked
	s.runEifel(ack)
	s.runFRTO(ack)
	if u.isTimeout && isFirstAck && ack.hasDSACK {
		u.abandon() // all ACKs were lost, so the timeout was needed (RFC 3522, 3.3)
		return
	}
	u.eifel.acked = u.eifel.acked || isFirstAck
	if ack.hasDSACK && s.config.Eifel == EifelRespond {
		s.matchDSACK(ack.dsack)
	}
	if u.eifel.step == foundSpurious && ack.advanced && s.config.Eifel.echoesOriginal(ack.Ack, u.eifel.retransmitTS) {
		for i, r := range u.retransmissions {
			if !r.End.after(ack.Cumulative) {
				u.markSpurious(i)
			}
		}
	}
	u.isSpurious = u.isSpurious || len(u.retransmissions) > 0 && u.unproven == 0
}

// matchDSACK is RFC 3708, 3: a resend was spurious if its data arrived twice.
func (s *Sender) matchDSACK(duplicate Range) {
	u := s.undo
	if duplicate.Start.before(u.start) {
		return
	}
	matched := false
	for i, r := range u.retransmissions {
		if !duplicate.covers(r.Range) {
			continue
		}
		matched = true
		if !r.spurious {
			u.markSpurious(i)
			duplicate.Start = r.End // one DSACK accounts for one copy
		}
	}
	switch {
	case !matched && u.eifel.step != awaitingAck && u.frto == frtoOff:
		u.abandon() // the network duplicates packets, so a DSACK proves nothing
	case matched && u.unproven == 0 && !u.isTimeout:
		s.rack.onReordering(s.reorderWindow() + s.path.rtt.minimum/4)
	}
}

func (u *undoState) markSpurious(i int) {
	if r := &u.retransmissions[i]; !r.spurious {
		r.spurious = true
		u.unproven--
	}
}

func (s *Sender) canUndo() bool {
	return s.undo.isPossible() && s.undo.isSpurious && s.config.Eifel != EifelDetect
}

// undoRecovery is RFC 4015's steps 8 and 9. The sender goes on with new data.
func (s *Sender) undoRecovery(ack *ackEvent) {
	u := s.undo
	u.abandon()
	s.board.unmarkLost()
	s.highSent = s.board.outstanding.End
	u.adaptsTimer, u.adaptFrom = u.isTimeout, s.board.serial
	if u.sawMark {
		// The congestion was real, though the loss was not. So only the repair ends (step 9).
		if !u.isTimeout {
			s.recovery.phase, s.marks.byMark = open, true
		}
		return
	}
	s.counters.Undos++
	s.recovery, s.marks.reduced = u.priorRecovery, false
	s.controller.restore(s.conditions(ack.now), u.isTimeout, ack.acked)
}

// adaptTimerAfterUndo is RFC 4015's step 11. It overrides what the sample did.
// The RFC's step 9 jumps past this step, but its prose expects it to run.
func (s *Sender) adaptTimerAfterUndo(ack *ackEvent) {
	if u := s.undo; u != nil && u.adaptsTimer && ack.newest >= u.adaptFrom {
		u.adaptsTimer = false
		s.path.rtt.smoothed = max(u.priorRTT.smoothed+2*granularity, ack.rtt)
		s.path.rtt.variation = max(u.priorRTT.variation, ack.rtt/2)
	}
}
