package congestion

// frtoStep is the state of F-RTO (RFC 5682), which needs no timestamps: after a
// timeout it sends new data, and sees whether the old flight still arrives.
type frtoStep uint8

const (
	frtoOff frtoStep = iota
	frtoAwaitingFirstAck
	frtoAwaitingSecondAck
)

func (u *undoState) awaitsFRTO() bool       { return u != nil && u.frto != frtoOff }
func (u *undoState) testsWithNewData() bool { return u != nil && u.frto == frtoAwaitingSecondAck }

func (u *undoState) onFurtherTimeout() {
	if u.testsWithNewData() {
		u.frto = frtoOff
	}
}

// runFRTO is steps 2 and 3 of sections 2.1 and 3.1.
func (s *Sender) runFRTO(ack *ackEvent) {
	switch u := s.undo; {
	case u.frto == frtoOff:
	case u.frto == frtoAwaitingSecondAck:
		if ack.delivered > 0 || ack.isDuplicate && (!ack.hasDSACK || ack.dsack.End.after(ack.Cumulative)) {
			u.frto, u.isSpurious = frtoOff, ack.hasOriginal && !ack.highest.after(s.recovery.recover)
		}
	case ack.advanced:
		u.frto = frtoOff
		resendArrived := ack.hasRTT && ack.newest >= s.timers.sampleFrom
		if ack.Cumulative.before(s.recovery.recover) && ack.acked > 0 && !resendArrived {
			u.frto = frtoAwaitingSecondAck
		}
	case ack.isDuplicate && !s.config.SACK:
		u.frto = frtoOff
	}
}
