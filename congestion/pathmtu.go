package congestion

import "time"

const (
	// blackHoleTimeouts in a row, of a large packet, make the sender try small
	// ones. Linux also waits for the third (tcp_retries1).
	blackHoleTimeouts = 3
	// searchPrecision ends the search, as Linux's tcp_probe_threshold does.
	searchPrecision = 8
	// maxRaiseInterval is how often a larger size is tried (RFC 4821, 7.3).
	maxRaiseInterval = 10 * time.Minute
	// minRaiseInterval is the wait after the first search, in which a probe may
	// have been lost by chance. It grows fourfold with each search.
	minRaiseInterval = 4 * time.Second
)

// segmentSizes bound the data in one segment, in bytes.
type segmentSizes struct {
	// base fits every path, and ceiling is what the link and the peer allow.
	base, ceiling int32
}

// mtuSearch is Packetization Layer Path MTU Discovery (RFC 4821). It exists only
// while segments are smaller than the ceiling. The methods take nil as no search.
type mtuSearch struct {
	// low is the size in use, and high the largest that has not failed.
	low, high int32
	// next is the size of the next probe, which may go from probeAt on.
	next    int32
	probeAt time.Duration
	// raiseInterval is the wait between the end of this search and the next.
	raiseInterval time.Duration
	// loweredAt is the serial of the first transmission at the lowered size.
	loweredAt int64
	// offered is the probe size that the output may use in the present call.
	offered int32
	// probeSize is zero unless the transmission probeSerial is a probe in flight.
	probeSize   int32
	probeSerial int64
}

// SetSegmentSizes says how much data fits in a segment on any path, and how much
// the link and the peer allow.
func (s *Sender) SetSegmentSizes(base, ceiling int) {
	sizes := segmentSizes{int32(min(base, ceiling)), int32(ceiling)}
	if m := s.path.mtu; m != nil {
		// The base changes by the room that options take, and so does every size.
		change := sizes.base - s.sizes.base
		m.low, m.high, m.next = m.low+change, min(m.high+change, sizes.ceiling), min(m.next+change, sizes.ceiling)
		if m.low >= sizes.ceiling {
			s.path.mtu = nil
		}
	}
	s.sizes = sizes
}

// SegmentSize is the most data that a segment may hold on the current path.
func (s *Sender) SegmentSize() int {
	if s.path.mtu == nil {
		return int(s.sizes.ceiling)
	}
	return int(s.path.mtu.low)
}

// ProbeSize is for the methods of an [Output]. Unless it is zero, the first packet
// should have that size, to probe the path's MTU. [Output.SendNew] then sends that
// packet alone, or declines if too little data would follow it to show its loss.
func (s *Sender) ProbeSize() int {
	if s.path.mtu == nil {
		return 0
	}
	return int(s.path.mtu.offered)
}

// PacketsTooBig reports that packets above a new, smaller size were dropped.
// That is no sign of congestion (RFC 1191, 6.4).
func (s *Sender) PacketsTooBig(size int) {
	if m := s.path.mtu; size < s.SegmentSize() || m != nil && size < int(m.probeSize) {
		s.path.mtu = &mtuSearch{
			low: int32(size), high: s.sizes.ceiling, next: s.sizes.ceiling,
			probeAt: s.timers.lastSentAt + maxRaiseInterval, raiseInterval: maxRaiseInterval, loweredAt: s.board.serial,
		}
	} else if s.sizes.ceiling != 0 {
		return
	}
	s.board.splitBursts()
	for i := s.board.packets.head; i < s.board.packets.tail; i++ {
		if p := s.board.packets.at(i); p.state == inFlight && int(p.size()) > size {
			s.board.mark(i, lost)
		}
	}
	// In fast recovery only an ACK makes room, and none may come.
	s.timers.resendOldest = s.timers.resendOldest || s.recovery.phase == fastRecovery
}

// detectBlackHole runs after a timeout, and falls back to the base size if the
// packet's size may be the cause (RFC 4821, 7.7). If the cause was an outage, the
// first probe brings the old size back.
func (s *Sender) detectBlackHole(now time.Duration) {
	size := int32(s.SegmentSize())
	// A path that has carried no full segment since a move is suspect at once.
	untried := s.path.mtu == nil && s.move != nil && !s.move.carriedFullSize
	if min(size, s.board.oldest().size()) <= s.sizes.base || s.timers.timeouts < blackHoleTimeouts && !untried {
		return
	}
	// A small packet that passed may have shown the large ones as lost. That was no congestion.
	if cwnd, ssthresh := s.controller.window(); untried && ssthresh != unbounded {
		s.controller = controllers[s.config.Algorithm].create(cwnd, unbounded)
		s.undo.abandon()
	}
	s.path.mtu = &mtuSearch{
		low: s.sizes.base, high: s.sizes.ceiling, next: size,
		probeAt: now, raiseInterval: minRaiseInterval, loweredAt: s.board.serial,
	}
}

// dueProbeSize is the size of the probe that may go now, or zero. The window must
// have room for the packets that show its loss without a timeout (RFC 4821, 7.4).
func (s *Sender) dueProbeSize(now time.Duration) int32 {
	m := s.path.mtu
	if m == nil || m.probeSize != 0 || now < m.probeAt || s.timers.timeouts > 0 || s.recovery.phase == fastRecovery {
		return 0
	}
	if s.config.SACK && s.cwnd() > 1 || s.recovery.phase == open && s.cwnd() > dupThreshold {
		return m.next
	}
	return 0
}

// probeSizeToResend is dueProbeSize for a lost packet. One that has gone in small
// pieces cannot be a probe, as those might be what arrives.
func (s *Sender) probeSizeToResend(now time.Duration, p *packet) int32 {
	size := s.dueProbeSize(now)
	if size == 0 || p.size() < size || p.serial >= s.path.mtu.loweredAt || s.board.count[lost] < 2 {
		return 0
	}
	return size
}

func (m *mtuSearch) offer(size int32) {
	if m != nil {
		m.offered = size
	}
}

func (m *mtuSearch) sentProbe(size int32, serial int64) { m.probeSize, m.probeSerial = size, serial }

func (m *mtuSearch) isProbe(p *packet) bool {
	return m != nil && m.probeSize != 0 && p.serial == m.probeSerial
}

// cancelProbe is for a packet that arrived by the old path, which says nothing of this one.
func (m *mtuSearch) cancelProbe(p *packet) {
	if m.isProbe(p) {
		m.probeSize = 0
	}
}

// onSizeDelivered notes what the size of a delivered packet shows of the path.
func (s *Sender) onSizeDelivered(now time.Duration, p *packet) {
	if s.path.mtu.isProbe(p) {
		s.endProbe(now, true)
	}
	if s.move != nil && s.path.mtu == nil && p.size() >= s.sizes.ceiling {
		s.move.carriedFullSize = true
	}
}

// endProbe narrows the search by the probe's result (RFC 4821, 7.6).
func (s *Sender) endProbe(now time.Duration, arrived bool) {
	m := s.path.mtu
	if arrived {
		m.low = m.probeSize
	} else {
		m.high = m.probeSize - 1
	}
	m.next, m.probeSize = (m.low+m.high+1)/2, 0
	switch {
	case m.low >= s.sizes.ceiling:
		s.path.mtu = nil
	case m.high-m.low < searchPrecision:
		m.high, m.next = s.sizes.ceiling, s.sizes.ceiling
		m.probeAt, m.raiseInterval = now+m.raiseInterval, min(4*m.raiseInterval, maxRaiseInterval)
	}
}
