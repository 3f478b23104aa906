package congestion

import "time"

// news is what one ACK has told, gathered packet by packet.
type news struct {
	*Ack
	now time.Duration
	// advanced is set if the left edge moved, dropping so many packets.
	advanced bool
	dropped  int
	// duplicate is set for a duplicate ACK in the sense of RFC 5681.
	duplicate bool
	// dsack is the data that arrived twice, if hasDSACK is set.
	dsack    Range
	hasDSACK bool
	// selective is set once the SACK blocks are being read.
	selective bool

	// delivered counts the packets newly known to have arrived, sacks those that
	// SACK blocks told of, and earned those that may grow the window.
	delivered, sacks, earned int32
	// original is set if one of them predates the timeout and was never resent.
	original bool
	// highest is the end of the highest of them.
	highest Seq
	// newest is the serial of the last-sent one that gives a sample, rtt.
	newest  int64
	rtt     time.Duration
	sampled bool
	// ambiguous is set if the ACK may answer a resend, which voids the samples
	// of the packets that waited behind it (Karn's rule).
	ambiguous bool
}

// OnAck takes in an acknowledgment.
func (s *Sender) OnAck(now time.Duration, ack *Ack) {
	una := s.board.outstanding.Start
	if ack.Cumulative.before(una) {
		return
	}
	n := news{Ack: ack, now: now, advanced: ack.Cumulative != una, highest: s.rack.highest}
	n.dsack, n.hasDSACK = ack.duplicate()
	n.duplicate = ack.Bare && !n.advanced && !s.board.empty()
	s.readAck(&n)

	s.confirmPath(&n)
	s.sample(&n)
	undone := s.judge(&n)
	s.judgeTailProbe(&n)
	if n.hasDSACK {
		s.dsackSeen = true
		s.counters.DSACKs += max(uint32(n.dsack.End-n.dsack.Start)/uint32(max(s.SegmentSize(), 1)), 1)
	}

	mayGrow := !undone && s.phase != fastRecovery
	s.leaveFinishedRecovery()
	foundLoss := s.detectLoss(now)
	if !s.config.SACK {
		foundLoss = s.detectLossWithoutSACK(&n)
	}
	if s.phase == fastRecovery {
		s.prr.update(n.delivered, s.flight(), s.window.ssthresh, n.advanced && !foundLoss)
	} else if mayGrow && n.earned > 0 {
		s.window.grow(now, int(n.earned), int(max(s.peak, s.lastPeak)), s.rtt.minimum)
	}
	if n.advanced || n.sacks > 0 {
		s.progressed(now, n.advanced)
	}
}

func (s *Sender) readAck(n *news) {
	deliver := func(p *packet) { s.deliver(n, p) }
	if n.advanced {
		n.dropped = s.board.acknowledge(n.Cumulative, deliver)
		n.dropped += s.board.acknowledgeBundles(n.Cumulative, func(last packet, count int32) {
			s.deliver(n, &last)
			n.delivered, n.earned = n.delivered+count-1, n.earned+count-1
		})
		s.dupacks = 0
	}
	n.selective = true
	for _, block := range n.Blocks {
		s.board.sack(block, deliver)
	}
	s.rack.highest = n.highest
	if n.sacks > 0 || n.duplicate && !s.config.SACK {
		s.dupacks++
	}
}

// deliver accounts for one packet that is newly known to have arrived.
func (s *Sender) deliver(n *news, p *packet) {
	if n.selective {
		n.sacks++
	}
	if p.End.after(n.highest) {
		n.highest = p.End
	}
	if p.oldPath && s.move.stale(n, p) {
		if s.mtu.isProbe(p) {
			s.mtu.probeSize = 0 // the old path's copy says nothing of this path
		}
		return
	}
	if s.mtu.isProbe(p) {
		s.endProbe(n.now, true)
	}
	if s.move != nil && s.mtu == nil && p.size() >= s.sizes.ceiling {
		s.move.carriedFullSize = true
	}
	n.delivered++
	if p.fate == inFlight {
		n.earned++
	}
	rtt := n.now - p.sentAt
	if p.resent {
		s.deliverResent(n, p, rtt)
		return
	}
	n.original = n.original || p.serial < s.sampleFrom
	if p.End.before(s.rack.highest) && p.serial >= s.sampleFrom {
		s.rack.reordered(rtt - s.rack.rtt)
	}
	s.rack.delivered(p, rtt)
	if !n.ambiguous || n.selective {
		n.offerSample(p, rtt)
	}
}

// deliverResent has to guess which copy arrived (RFC 8985, 6.2, step 2).
func (s *Sender) deliverResent(n *news, p *packet, rtt time.Duration) {
	n.ambiguous = true
	timed := n.HasEcho && !n.selective // only the left edge's timestamp is echoed
	tooSoon := !s.rtt.known() || rtt < s.rtt.minimum-s.rtt.minimum/4
	switch {
	case timed && !n.Echo.before(p.stamp) && p.stamp != p.firstStamp,
		!s.rtt.known() && p.oldPath && p.fate == inFlight && s.move.isNewSACK(n):
		n.offerSample(p, rtt)
		s.rack.delivered(p, rtt)
	case tooSoon || timed && !p.firstStamp.before(n.Echo):
		if s.phase == fastRecovery {
			s.rack.reordered(s.reorderWindow() + rtt)
		}
	case !timed && !s.episode.awaitsFRTO():
		s.rack.delivered(p, rtt)
	}
}

func (n *news) offerSample(p *packet, rtt time.Duration) {
	if !n.sampled || p.serial > n.newest {
		n.sampled, n.newest, n.rtt = true, p.serial, rtt
	}
}

// sample updates what is measured once per ACK. A packet that was sent before
// the last timeout would measure the outage, not the path.
func (s *Sender) sample(n *news) {
	if !n.sampled || n.newest < s.sampleFrom {
		return
	}
	newRound := n.newest >= s.roundEnd
	if newRound {
		s.roundEnd, s.lastPeak, s.peak = s.board.serial, s.peak, 0
	}
	if s.synResent {
		s.rtt, s.synResent = rttEstimator{}, false
	}
	if !s.adaptTimer(n) {
		s.rtt.update(n.rtt, int(s.flight()/2))
	}
	s.backoff, s.eased = 0, false
	s.window.sampled(max(n.rtt, time.Microsecond), newRound, int(max(s.peak, s.lastPeak)))
}
