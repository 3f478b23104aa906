package congestion

// frtoStep is the state of F-RTO (RFC 5682), which needs no timestamps: after a
// timeout it sends new data, and sees whether the old flight still arrives.
type frtoStep uint8

const (
	frtoOff frtoStep = iota
	frtoAwaitingFirstAck
	frtoAwaitingSecondAck
)

func (e *episode) awaitsFRTO() bool       { return e != nil && e.frto != frtoOff }
func (e *episode) testsWithNewData() bool { return e != nil && e.frto == frtoAwaitingSecondAck }

func (e *episode) timedOutAgain() {
	if e.testsWithNewData() {
		e.frto = frtoOff
	}
}

// judgeByFRTO is steps 2 and 3 of sections 2.1 and 3.1.
func (s *Sender) judgeByFRTO(n *news) (spurious bool) {
	e := s.episode
	switch {
	case e.frto == frtoOff:
	case e.frto == frtoAwaitingSecondAck:
		if n.delivered > 0 || n.duplicate && (!n.hasDSACK || n.dsack.End.after(n.Cumulative)) {
			e.frto = frtoOff
			return n.original && !n.highest.after(s.recover)
		}
	case n.advanced:
		e.frto = frtoOff
		resendArrived := n.sampled && n.newest >= s.sampleFrom
		if n.Cumulative.before(s.recover) && n.dropped > 0 && !resendArrived {
			e.frto = frtoAwaitingSecondAck
		}
	case n.duplicate && !s.config.SACK:
		e.frto = frtoOff
	}
	return false
}
