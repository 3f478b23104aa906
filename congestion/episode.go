package congestion

// maxSuspects bounds an episode's memory and the work for one DSACK. A recovery
// that needs more resends than this is taken to be real.
const maxSuspects = 128

// episode is one recovery, from its start until it is shown to have been
// needless or can no longer be. The methods take nil as no episode.
type episode struct {
	// undoable lasts until the verdict, or until the record is out of date.
	undoable bool
	timeout  bool
	// before, pipePrev and rttPrev are what the undo needs (RFC 4015, step 0).
	before   regime
	pipePrev int32
	rttPrev  rttEstimator
	// start is the left edge as the episode began.
	start Seq

	eifel eifelDetector
	frto  frtoStep
	// suspects are the resends, of which so many are not yet shown needless.
	suspects []suspect
	unproven int

	// adaptFrom, if adapting, is the serial of the first new data after a
	// spurious timeout.
	adaptFrom int64
	adapting  bool
}

type suspect struct {
	Range
	needless bool
}

// beginEpisode runs before the response to a loss changes anything.
func (s *Sender) beginEpisode(timeout bool) {
	if s.config.Eifel == EifelOff {
		return
	}
	if s.episode == nil {
		s.episode = new(episode)
	}
	e := s.episode
	*e = episode{
		undoable: true,
		timeout:  timeout,
		before:   s.regime,
		pipePrev: max(s.board.flightSize(), s.window.ssthresh),
		rttPrev:  s.rtt,
		start:    s.board.outstanding.Start,
		suspects: e.suspects[:0],
	}
	// RFC 3522, 3.2 starts only with a recovery. F-RTO covers a timeout within one,
	// but after another timeout only if timestamps can cut it short (RFC 5682, 2.1).
	if s.phase == open {
		s.counters.SpuriousRecovery = 0
	}
	if s.phase == open && s.config.Timestamps {
		e.eifel = eifelDetector{step: awaitingRetransmit, dupacks: s.dupacks}
	} else if timeout && s.config.Eifel == EifelRespond && (s.phase != timeoutRecovery || s.config.Timestamps) {
		e.frto = frtoAwaitingFirstAck
	}
}

func (e *episode) active() bool { return e != nil && e.undoable }

func (e *episode) close() {
	if e != nil {
		e.undoable, e.adapting, e.frto = false, false, frtoOff
	}
}

func (e *episode) resent(p *packet, oldest bool, mode EifelMode) {
	if !e.active() {
		return
	}
	e.eifel.resent(p, oldest, mode)
	if len(e.suspects) == maxSuspects {
		// Timeouts during a long stall must not cost Eifel its verdict.
		e.undoable = e.eifel.step == awaitingAck || e.frto != frtoOff
		return
	}
	e.suspects = append(e.suspects, suspect{Range: p.Range})
	e.unproven++
}

// judge weighs an ACK's evidence, and reports whether it undid the recovery.
func (s *Sender) judge(n *news) (undone bool) {
	e := s.episode
	if !e.active() {
		return false
	}
	firstAck := n.advanced && n.Cumulative.after(e.start) && !e.eifel.acked
	spurious := s.judgeByEifel(n) && e.timeout || s.judgeByFRTO(n)
	if e.timeout && firstAck && n.hasDSACK {
		e.close() // all ACKs were lost, so the timeout was needed (RFC 3522, 3.3)
		return false
	}
	e.eifel.acked = e.eifel.acked || firstAck
	if n.hasDSACK && s.config.Eifel == EifelRespond {
		s.judgeByDSACK(n.dsack)
	}
	if e.eifel.step == foundSpurious && n.advanced && s.config.Eifel.showsOriginal(n.Ack, e.eifel.retransmitTS) {
		e.acquitBefore(n.Cumulative)
	}
	spurious = spurious || len(e.suspects) > 0 && e.unproven == 0
	if !spurious || !e.undoable || s.config.Eifel == EifelDetect {
		return false
	}
	s.undo(n)
	return true
}

// judgeByDSACK is RFC 3708, 3: a recovery was needless if each resend arrived twice.
func (s *Sender) judgeByDSACK(twice Range) {
	e := s.episode
	if twice.Start.before(e.start) {
		return
	}
	matched := false
	for i := range e.suspects {
		suspect := &e.suspects[i]
		if !twice.covers(suspect.Range) {
			continue
		}
		matched = true
		if !suspect.needless {
			e.acquit(suspect)
			twice.Start = suspect.End // one report clears one copy
		}
	}
	switch {
	case !matched && e.eifel.step != awaitingAck && e.frto == frtoOff:
		e.close() // the network duplicates, so a DSACK proves nothing
	case matched && e.unproven == 0 && !e.timeout:
		s.rack.reordered(s.reorderWindow() + s.rtt.minimum/4)
	}
}

func (e *episode) acquit(s *suspect) {
	s.needless = true
	e.unproven--
}

func (e *episode) acquitBefore(seq Seq) {
	for i := range e.suspects {
		if s := &e.suspects[i]; !s.needless && !s.End.after(seq) {
			e.acquit(s)
		}
	}
}

// undo is RFC 4015's steps 8 and 9, for fast retransmits as well (RFC 9438, 4.9).
// The old window comes back by slow start: in one step it would be a burst.
func (s *Sender) undo(n *news) {
	e := s.episode
	e.close()
	s.counters.Undos++
	s.board.acquit()

	current := s.window.size
	s.regime = e.before
	s.window.cubic.rest(n.now)
	resumed := float64(int(s.flight()) + min(n.dropped, initialWindow))
	if e.timeout && s.phase == open {
		s.window.ssthresh = e.pipePrev
		s.window.size = max(resumed, current)
	} else {
		s.window.ssthresh = max(s.window.ssthresh, int32(s.window.size))
		s.window.size = min(max(resumed, current), s.window.size)
	}
	e.adapting, e.adaptFrom = e.timeout, s.board.serial
}

// adaptTimer is RFC 4015's step 11, and reports whether it used the sample.
func (s *Sender) adaptTimer(n *news) bool {
	e := s.episode
	if e == nil || !e.adapting || n.newest < e.adaptFrom {
		return false
	}
	e.adapting = false
	s.rtt.update(n.rtt, 1)
	s.rtt.smoothed = max(e.rttPrev.smoothed+2*granularity, n.rtt)
	s.rtt.variation = max(e.rttPrev.variation, n.rtt/2)
	return true
}
