package congestion

import (
	"math"
	"time"
)

// extraAckedRounds is the length of the draft's filter (2.12).
const extraAckedRounds = 10

var noRateBound = float32(math.Inf(1))

// bbrModel is what BBR has learnt of the path (draft-ietf-ccwg-bbr, 5.5). Rates are
// in packets a second, and volumes in packets.
type bbrModel struct {
	delayModel
	lossModel
	// maxBws holds the highest rates of the last cycle of ProbeBW and of this one.
	maxBws [2]float32

	// extraAcked holds the most by which ACKs ran ahead of bw, for two halves of the
	// filter's length. ackedSince counts the packets since ackedFrom.
	ackedFrom  time.Duration
	ackedSince int32
	extraAcked [2]int32

	// A round ends when a packet is delivered that was sent after roundEnd deliveries.
	roundEnd, rounds uint32
}

func (m *bbrModel) maxBw() float32 { return max(m.maxBws[0], m.maxBws[1]) }
func (m *bbrModel) bw() float32    { return min(m.maxBw(), m.bwShortTerm) }

// volume is what the path delivers in a time, at a rate.
func volume(rate float32, d time.Duration) int32 {
	return int32(min(math.Ceil(float64(rate)*float64(d)*1e-9), unbounded/4))
}

// bdp is a multiple of the bandwidth-delay product. On a very short path the hosts'
// own scheduling takes the place of the delay.
func (m *bbrModel) bdp(rate, gain float32) int32 {
	if m.minRTT == 0 {
		return initialWindow
	}
	return volume(gain*rate, max(m.minRTT, timerSlack))
}

// waitingAcks counts the packets that have arrived, but whose ACKs wait on the way back.
func (m *bbrModel) waitingAcks() int32 {
	return int32(min(float64(m.bw())*float64(m.ackWait)*1e-9, unbounded/4))
}

// flight is what BBR counts as in flight. The window then holds as much data as it would if
// the ACKs did not wait.
func (m *bbrModel) flight(c conditions) int32 {
	if c.recovery == timeoutRecovery {
		return c.inFlight // no ACKs are known to be on their way
	}
	return c.inFlight - m.waitingAcks()
}

func (m *bbrModel) startRound(c conditions) { m.roundEnd = c.path.delivery.delivered }

// onRoundEnd ages the filters that count rounds.
func (m *bbrModel) onRoundEnd(c conditions, inStartup bool) {
	m.startRound(c)
	m.rounds++
	m.endRound(inStartup)
	if inStartup || m.rounds%(extraAckedRounds/2) == 0 {
		m.extraAcked = [2]int32{m.extraAcked[1], 0}
	}
}

// updateAckAggregation measures how far ACKs run ahead of the rate (5.5.9).
func (m *bbrModel) updateAckAggregation(now time.Duration, acked, cwnd int32) {
	expected := int32(min(float64(m.bw())*float64(now-m.ackedFrom)*1e-9, unbounded))
	if m.ackedSince <= expected || m.ackedSince > unbounded/2 {
		m.ackedFrom, m.ackedSince, expected = now, 0, 0
	}
	m.ackedSince += acked
	m.extraAcked[1] = max(m.extraAcked[1], min(m.ackedSince-expected, cwnd))
}

func (m *bbrModel) ackAllowance() int32 { return max(m.extraAcked[0], m.extraAcked[1]) }
