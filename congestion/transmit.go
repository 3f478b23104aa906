package congestion

import "time"

// Output carries out what a [Sender] decides.
type Output interface {
	// SendNew sends at most so many packets of unsent data, as far as there is
	// any and the peer's window allows.
	SendNew(packets int) Burst
	// Resend sends outstanding data again, and returns its timestamp.
	Resend(Range) Stamp
}

// Burst is new data that went out at once: Length of sequence space, which is
// zero if there was none, in packets of MSS bytes but for the last.
type Burst struct {
	Length, MSS int
	Stamp       Stamp
	// FIN is set if it was the FIN, which goes alone.
	FIN bool
}

// Transmit sends all that may be sent now: lost packets first, then new data.
func (s *Sender) Transmit(now time.Duration, out Output) {
	if s.board.empty() && now-s.lastSentAt > s.BaseRTO() {
		s.window.restart(now)
		s.board.release()
	}
	if s.resendHead {
		s.resendOldest(now, out)
	}
	if s.probe.due {
		s.sendTailProbe(now, out)
	}
	s.paceAt = Never
	interval := s.pacingInterval()
	for room := s.room(); room > 0; room = s.room() {
		quota := min(room, s.pacer.quota(now, interval))
		if quota == 0 {
			s.paceAt = s.pacer.next(interval)
			return
		}
		sent := s.sendSome(now, out, quota)
		if sent == 0 {
			return
		}
		s.pacer.spend(sent, interval)
		s.spendAllowance(sent)
		s.peak = max(s.peak, s.flight())
	}
}

// Hold stands in for [Sender.Transmit] while the peer's window is shut on data
// that is outstanding. Resends would only be dropped, so they wait.
func (s *Sender) Hold() { s.paceAt = Never }

func (s *Sender) room() int {
	if s.phase == fastRecovery {
		return int(s.prr.allowance)
	}
	return s.window.packets() - int(s.flight()) - s.move.reserved()
}

func (s *Sender) pacingInterval() time.Duration {
	gain := avoidanceGain
	if s.window.inSlowStart() || s.phase == fastRecovery {
		gain = slowStartGain
	}
	return max(time.Duration(float64(s.rtt.smoothed)/(gain*s.window.size)), time.Nanosecond)
}

func (s *Sender) sendSome(now time.Duration, out Output, quota int) (sent int) {
	if s.episode.testsWithNewData() {
		if sent = s.sendNew(now, out, quota); sent > 0 || s.board.count[inFlight] > 0 {
			return sent
		}
		// With no new data RFC 5682 gives up (2.1, step 2b), though a full send
		// buffer is just what a stall brings. The last packet tests as well.
		if last := s.board.packets.tail - 1; !s.board.empty() && s.board.packets.at(last).fate == lost {
			s.resend(now, out, last)
			return 1
		}
		s.episode.frto = frtoOff
	}
	if s.board.count[lost] == 0 {
		return s.sendNew(now, out, quota)
	}
	s.resend(now, out, s.board.firstLost())
	return 1
}

func (s *Sender) sendNew(now time.Duration, out Output, quota int) (sent int) {
	s.mtu.offer(s.dueProbeSize(now))
	burst := out.SendNew(quota)
	s.mtu.offer(0)
	if burst.Length == 0 {
		return 0
	}
	isProbe := s.mtu != nil && burst.MSS > s.SegmentSize() && burst.Length > s.SegmentSize()
	if isProbe {
		s.mtu.sentProbe(int32(burst.Length), s.board.serial)
	}
	sent = s.board.addBurst(now, burst, s.config.SACK && s.phase == open && !isProbe)
	s.lastSentAt, s.finSent = now, burst.FIN
	if s.retransmitAt == Never {
		s.retransmitAt = now + s.rto()
	}
	s.scheduleTailProbe(now)
	return sent
}

func (s *Sender) resend(now time.Duration, out Output, index int64) {
	p, oldest := s.board.packets.at(index), index == s.board.packets.head
	if s.mtu.isProbe(p) {
		s.endProbe(now, false)
	}
	probeSize := s.probeSizeToResend(now, p)
	if probeSize != 0 {
		s.mtu.sentProbe(probeSize, s.board.serial)
	}
	s.mtu.offer(probeSize)
	s.board.resend(now, index, out.Resend(p.Range))
	s.mtu.offer(0)
	s.lastSentAt = now
	s.episode.resent(s.board.packets.at(index), oldest, s.config.Eifel)
	if oldest {
		s.restartTimers(now)
	}
}

func (s *Sender) resendOldest(now time.Duration, out Output) {
	s.resendHead = false
	s.board.unbundle()
	if !s.board.empty() && s.board.packets.front().fate != sacked {
		s.resend(now, out, s.board.packets.head)
	}
}
