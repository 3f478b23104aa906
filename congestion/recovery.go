package congestion

import "time"

type phase uint8

const (
	open phase = iota
	fastRecovery
	timeoutRecovery
)

// regime is the state that a response to loss changes, and an undo puts back.
type regime struct {
	window window
	prr    prr
	// reducedAt is the serial of the first transmission since the window was
	// last reduced. The loss of an earlier one is part of the same event.
	reducedAt int64
	// recover is the sequence number whose acknowledgment ends the phase.
	recover Seq
	phase   phase
}

func (s *Sender) declareLost(index int64) {
	s.board.mark(index, lost)
	// The loss of a probe of the MTU says nothing of congestion (RFC 4821, 7.6.2).
	if p := s.board.packets.at(index); p.serial >= s.reducedAt && !s.mtu.isProbe(p) {
		s.enterFastRecovery()
	}
}

func (s *Sender) enterFastRecovery() {
	if s.phase == open {
		s.beginEpisode(false)
	} else {
		s.episode.close() // a second loss proves the congestion real
	}
	s.counters.FastRecoveries++
	if s.probe.spent {
		s.counters.TailProbeRecoveries++
	}
	s.window.reduce()
	s.enter(fastRecovery)
	s.prr = prr{flightAtStart: max(s.flight()+s.board.count[lost], 1)}
}

// spendAllowance accounts for packets sent in fast recovery. Those that go before
// the flight is down to ssthresh meet the same full queue as the one that was
// lost, so their loss calls for no second reduction (RFC 8985, 9.3).
func (s *Sender) spendAllowance(packets int) {
	if s.phase != fastRecovery {
		return
	}
	s.prr.spend(packets)
	if s.flight() > s.window.ssthresh {
		s.reducedAt = s.board.serial
	}
}

// enterTimeoutRecovery answers an expiry of the retransmission timer.
func (s *Sender) enterTimeoutRecovery() {
	s.counters.Timeouts++
	s.board.unbundle()
	ssthresh := s.window.ssthresh
	if s.stalls == 0 && !s.episode.awaitsVerdictOnTimeout() {
		s.beginEpisode(true)
		// Fast recovery has made its reduction. A path that has never answered
		// may not be up yet, which says nothing of its capacity.
		switch {
		case s.phase == fastRecovery || s.move.unanswered():
		case s.phase == timeoutRecovery:
			// The window is still climbing back, and says less than FlightSize.
			ssthresh = min(ssthresh, s.window.reduced(max(s.window.size, float64(s.board.flightSize()))))
		default:
			ssthresh = s.window.reduced(s.window.size)
		}
	} else {
		s.episode.timedOutAgain()
	}
	s.window.collapse(ssthresh)
	s.enter(timeoutRecovery)

	if s.board.packets.front().fate == sacked {
		s.board.markAll(sacked, lost) // the receiver has reneged (RFC 2018, 8)
	}
	s.board.markAll(inFlight, lost)
	s.board.markAll(stranded, lost)
	s.move.confirm()
	s.unplacedSacks, s.lossAt, s.sampleFrom = 0, Never, s.board.serial
	s.pacer.refill()
}

func (s *Sender) enter(p phase) {
	s.phase, s.recover, s.reducedAt = p, s.board.outstanding.End, s.board.serial
	s.probe, s.probeAt = tailProbe{}, Never
}

func (s *Sender) leaveFinishedRecovery() {
	if s.phase != open && !s.board.outstanding.Start.before(s.recover) {
		s.phase = open
		s.rack.recovered()
	}
}

// onLossTimer runs when a reordering window has passed without an ACK.
func (s *Sender) onLossTimer(now time.Duration) {
	if s.detectLoss(now) && s.phase == fastRecovery {
		s.prr.update(0, s.flight(), s.window.ssthresh, false)
	}
}
