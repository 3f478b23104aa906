package congestion

// spuriousTimeout is SPUR_TO (RFC 3522, 3.2).
const spuriousTimeout = 1

type eifelStep uint8

const (
	notDetecting eifelStep = iota
	awaitingRetransmit
	awaitingAck
	foundSpurious
)

// eifelDetector is RFC 3522 for one recovery: did the first ACK after the first
// retransmit answer the original?
type eifelDetector struct {
	retransmitTS Stamp
	dupacks      int32
	step         eifelStep
	// acked is set by the recovery's first acceptable ACK.
	acked bool
}

// onResent starts the detection. Later resends change nothing.
func (d *eifelDetector) onResent(p *packet, isOldest bool, mode EifelMode) {
	switch {
	case d.step != awaitingRetransmit:
	case !isOldest:
		d.step = notDetecting // the echo would tell of another packet
	default:
		d.step, d.retransmitTS = awaitingAck, mode.retransmitTS(p)
	}
}

// retransmitTS is step 2, or 2' of the safe variant, for a packet just resent.
func (m EifelMode) retransmitTS(p *packet) Stamp {
	if m == EifelSafe {
		return p.firstStamp
	}
	return p.stamp
}

// echoesOriginal is step 4, or 4' of the safe variant.
func (m EifelMode) echoesOriginal(a *Ack, retransmitTS Stamp) bool {
	if m == EifelSafe {
		return a.HasEcho && a.Echo == retransmitTS
	}
	return a.HasEcho && a.Echo.before(retransmitTS)
}

// awaitsEifelAfterTimeout reports whether a further timeout belongs to the same
// recovery, even if SACKs have come since the first.
func (u *undoState) awaitsEifelAfterTimeout() bool {
	return u.isPossible() && u.isTimeout && u.eifel.step == awaitingAck
}

// runEifel is steps 3 to 6. Only the first acceptable ACK decides.
func (s *Sender) runEifel(ack *ackEvent) {
	d := &s.undo.eifel
	if d.step != awaitingAck || !ack.advanced {
		return
	}
	d.step = notDetecting
	// If every ACK was lost, the duplicate draws one that covers everything and
	// has an old echo too. A peer that is known to send DSACKs would say so.
	maybeLostAcks := ack.hasDSACK || !s.dsackSeen && s.board.empty()
	if !s.config.Eifel.echoesOriginal(ack.Ack, d.retransmitTS) || maybeLostAcks {
		return
	}
	d.step = foundSpurious
	if s.undo.isTimeout {
		s.undo.isSpurious = true
		s.counters.SpuriousTimeouts++
		s.counters.SpuriousRecovery = spuriousTimeout
	} else {
		s.counters.SpuriousFastRetransmits++
		s.counters.SpuriousRecovery = uint32(d.dupacks) + 1
	}
}
