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
	// Blocked is set if there was data, and the peer's window had no room for it.
	Blocked bool
}

// Transmit sends all that may be sent now: lost packets first, then new data.
func (s *Sender) Transmit(now time.Duration, out Output) {
	if s.board.empty() && now-s.timers.lastSentAt > s.BaseRTO() {
		s.controller.onIdle(s.conditions(now))
		s.board.release()
		s.pacer.refill()
	} else if s.board.empty() {
		s.pacer.openFlight()
	}
	s.decayUnusedWindow(now)
	if s.timers.resendOldest {
		s.resendOldest(now, out)
	}
	if s.tlp.due {
		s.sendTailProbe(now, out)
	}
	s.sendWindow(now, out)
	// The fast retransmit does not wait for the window (RFC 5681, 3.2). It does wait for the
	// pacer, as it would meet the same full queue as the lost packet.
	r := &s.recovery
	if r.phase == fastRecovery && s.board.serial == r.startedAt && s.board.count[lost] > 0 && s.timers.paceAt == Never {
		s.resend(now, out, s.board.seekFirstLost())
		s.controller.onSent(s.conditions(now), 1)
	}
	s.scheduleRetry(now)
}

// sendWindow sends as much as the controller and the pacer allow.
func (s *Sender) sendWindow(now time.Duration, out Output) {
	if now >= s.timers.paceAt {
		s.pacer.onWake(now, s.timers.paceAt)
	}
	s.timers.paceAt = Never
	c := s.conditions(now)
	room := s.room(c)
	if room <= 0 {
		return
	}
	interval, burst, catchUp := s.controller.pacing(c)
	for interval = max(interval, time.Nanosecond); room > 0; room = s.room(c) {
		quota := min(room, s.pacer.fill(now, interval, burst, catchUp))
		if quota == 0 {
			s.timers.paceAt = s.pacer.nextSendAt(interval)
			return
		}
		sent := s.sendSome(now, out, quota)
		if sent == 0 {
			return
		}
		c = s.conditions(now)
		s.pacer.onSent(sent, interval)
		s.controller.onSent(c, sent)
		s.extendCongestionEvent()
		s.path.maxInFlight = max(s.path.maxInFlight, c.inFlight)
		if c.inFlight >= room-sent { // at least half of the window is in use
			s.path.usedAt = now
		}
	}
}

// Hold stands in for [Sender.Transmit] while the peer's window is shut on data that
// is outstanding. Resends would only be dropped, so they wait.
func (s *Sender) Hold() { s.timers.paceAt = Never }

func (s *Sender) room(c conditions) int32 {
	if c.recovery == fastRecovery {
		return s.controller.room(c)
	}
	return s.controller.room(c) - s.move.withheld()
}

func (s *Sender) sendSome(now time.Duration, out Output, quota int32) (sent int32) {
	if s.undo.testsWithNewData() {
		sent = s.sendNew(now, out, quota)
		if sent > 0 || s.board.count[inFlight] > 0 {
			return sent
		}
		// With no new data RFC 5682 gives up (2.1, step 2b), though a full send
		// buffer is just what a stall brings. The last packet tests as well.
		if last := s.board.packets.tail - 1; !s.board.empty() && s.board.packets.at(last).state == lost {
			s.resend(now, out, last)
			return 1
		}
		s.undo.frto = frtoOff
	}
	if s.board.count[lost] == 0 {
		return s.sendNew(now, out, quota)
	}
	s.resend(now, out, s.board.seekFirstLost())
	return 1
}

func (s *Sender) sendNew(now time.Duration, out Output, quota int32) (sent int32) {
	s.path.mtu.offer(s.dueProbeSize(now))
	burst := out.SendNew(int(quota))
	s.path.mtu.offer(0)
	if burst.Length == 0 {
		by := appLimited
		if burst.Blocked {
			by = peerLimited
		}
		s.path.delivery.markLimited(by, s.inFlight())
		return 0
	}
	isProbe := s.path.mtu != nil && burst.MSS > s.SegmentSize() && burst.Length > s.SegmentSize()
	if isProbe {
		s.path.mtu.sentProbe(int32(burst.Length), s.board.serial)
	}
	if s.marks.cwrDue && !burst.FIN {
		s.marks.cwrDue, s.marks.cwrSerial = false, s.board.serial
	}
	sent = s.board.addBurst(now, burst, s.config.SACK && s.recovery.phase == open && !isProbe, &s.path.delivery, s.inFlight())
	s.highSent = s.board.outstanding.End
	s.timers.lastSentAt, s.finSent = now, burst.FIN
	if s.timers.retransmitAt == Never {
		s.timers.retransmitAt = now + s.rto()
	}
	s.scheduleTailProbe(now)
	return sent
}

func (s *Sender) resend(now time.Duration, out Output, index int64) {
	s.board.splitBursts() // first, as it can move the packets in memory
	p, isOldest := s.board.packets.at(index), index == s.board.packets.head
	if s.path.mtu.isProbe(p) {
		s.endProbe(now, false)
	}
	probeSize := s.probeSizeToResend(now, p)
	if probeSize != 0 {
		s.path.mtu.sentProbe(probeSize, s.board.serial)
	}
	s.path.mtu.offer(probeSize)
	s.board.resend(now, index, out.Resend(p.Range), &s.path.delivery, s.inFlight())
	if p.End.after(s.highSent) {
		s.highSent = p.End
	}
	s.path.mtu.offer(0)
	s.timers.lastSentAt = now
	s.undo.onResent(p, isOldest, s.config.Eifel)
	if isOldest {
		s.restartTimers(now)
	} else if s.recovery.phase == fastRecovery {
		s.scheduleTailProbe(now)
	}
}

func (s *Sender) resendOldest(now time.Duration, out Output) {
	s.timers.resendOldest = false
	if !s.board.empty() && s.board.oldest().state != sacked {
		s.resend(now, out, s.board.packets.head)
	}
}
