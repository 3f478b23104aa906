package congestion

import (
	"math"
	"time"
)

// The draft's constants (2.8 to 2.14).
const (
	bbrLossThresh     = 0.02
	bbrBeta           = 0.7
	bbrHeadroom       = 0.15
	bbrMinPipeCwnd    = 4
	probeRTTInterval  = 5 * time.Second
	extraAckedRounds  = 10
	minQuantumPackets = 2
	maxQuantumPackets = 44 // 64 KB
)

// Our departures from it. docs/reference/bbr.md gives the measurements behind each.
const (
	// Without a queue, losses are taken to be random up to this share of the packets,
	// and randomLossSlack more, as a few packets say little of a share.
	randomLossThresh = 0.125
	randomLossSlack  = 2
	// A share of losses above heavyLossThresh, over about lossRateSpan packets, is congestion
	// in any state. The window may then fall to heavyLossMinCwnd, as a path that many flows
	// share may not hold four packets of each.
	heavyLossThresh  = 0.2
	lossRateSpan     = 24
	heavyLossMinCwnd = 2
	// An RTT shows a queue if it exceeds the minimum by this share, and by queueSlack.
	queueShare = 1.0 / 16
	queueSlack = 500 * time.Microsecond
	// startupQueueGain takes the place of Startup's cwnd gain while there is a queue.
	startupQueueGain = 1.75
	// slowerPathShare is below DOWN's gain, so that only the path can cause such a rate.
	slowerPathShare = 0.6
)

var noRateBound = float32(math.Inf(1))

// bbrModel is what BBR has learnt of the path (draft-ietf-ccwg-bbr, 5.5). Rates are
// in packets a second, and volumes in packets.
type bbrModel struct {
	bbrBounds
	// maxBws holds the highest rates of the last cycle of ProbeBW and of this one.
	maxBws [2]float32
	// roundBws holds the highest rates of the last round and of this one. A sample that
	// was limited counts as unbounded.
	roundBws [2]float32
	// bwLatest and inflightLatest are the most delivered in the present loss round.
	bwLatest       float32
	inflightLatest int32

	// minRTT is zero until there is a sample, and was last confirmed at minRTTAt.
	// probeRTTMin is the least RTT since ProbeRTT began.
	minRTT, minRTTAt, probeRTTMin time.Duration
	// roundRTTs holds the least RTT of the last round and of this one, or zero.
	roundRTTs [2]time.Duration

	// extraAcked holds the most by which ACKs ran ahead of bw, for two halves of the
	// filter's length. ackedSince counts the packets since ackedFrom.
	ackedFrom  time.Duration
	ackedSince int32
	extraAcked [2]int32

	// A round ends when a packet is delivered that was sent after so many deliveries.
	roundEnd, lossRoundEnd uint32
	// lostInRound and deliveredInRound count the packets of the loss round.
	lostInRound, deliveredInRound int32
	rounds                        uint32
	// lossRate is a moving average over packets.
	lossRate float32
	// lossHadQueue is set if one of those losses came with a queue.
	lossHadQueue bool
}

// bbrBounds are the limits that losses set, and an undo lifts.
type bbrBounds struct {
	bwShortTerm                         float32
	inflightShortTerm, inflightLongTerm int32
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

func (m *bbrModel) inflightWithHeadroom() int32 {
	if m.inflightLongTerm == unbounded {
		return unbounded
	}
	return m.inflightLongTerm - max(1, int32(bbrHeadroom*float32(m.inflightLongTerm)))
}

// showsQueue reports whether packets with this RTT have waited. Up to two packets'
// time is how long those of one burst wait for each other.
func (m *bbrModel) showsQueue(rtt time.Duration) bool {
	wait := rtt - m.minRTT - time.Duration(queueShare*float64(m.minRTT)) - queueSlack
	return wait > 0 && volume(m.maxBw(), wait) > 2
}

// hasStandingQueue reports whether even the quickest packet of a whole round has waited.
func (m *bbrModel) hasStandingQueue() bool { return m.showsQueue(m.roundRTTs[0]) }

func (m *bbrModel) countLost() { m.lossRate += (1 - m.lossRate) / lossRateSpan }

func (m *bbrModel) countDelivered(packets int32) {
	// Below this share, the rate rounds to zero. Tiny floats are slow.
	const negligible = 1e-3
	m.lossRate *= lossRateSpan / float32(lossRateSpan+packets)
	if m.lossRate < negligible {
		m.lossRate = 0
	}
}

func (m *bbrModel) hasHeavyLoss() bool { return m.lossRate > heavyLossThresh }

// isCongestion reports whether so many losses among so many packets are more than the
// draft tolerates. With no queue, it takes many more to rule out a lossy link.
func isCongestion(lost, packets int32, thresh float32, hadQueue bool) bool {
	if hadQueue {
		return float32(lost) > thresh*float32(packets)
	}
	return float32(lost) > randomLossThresh*float32(packets)+randomLossSlack
}

func (m *bbrModel) updateMinRTT(now, rtt time.Duration) {
	if m.roundRTTs[1] == 0 || rtt < m.roundRTTs[1] {
		m.roundRTTs[1] = rtt
	}
	if m.minRTT == 0 || rtt < m.minRTT {
		m.minRTT = rtt
	}
	m.probeRTTMin = min(m.probeRTTMin, rtt)
	// A sample within a packet's time of the minimum has found the queue empty. That is
	// all that ProbeRTT would do.
	if volume(m.maxBw(), rtt-m.minRTT-m.minRTT/64-queueSlack) <= 1 {
		m.minRTTAt = now
	}
}

// isMinRTTStale reports whether it is time for ProbeRTT (5.3.4.3). That comes sooner if
// the RTT has more than doubled, as the window then holds less than a round's data.
func (m *bbrModel) isMinRTTStale(now time.Duration) bool {
	age := now - m.minRTTAt
	return age > probeRTTInterval || age > probeRTTInterval/2 && m.roundRTTs[0] > 2*m.minRTT
}

func (m *bbrModel) startRound(c conditions) { m.roundEnd = c.path.delivery.delivered }

// onRoundEnd ages the filters that count rounds.
func (m *bbrModel) onRoundEnd(c conditions, inStartup bool) {
	m.startRound(c)
	m.rounds++
	if m.roundRTTs[1] != 0 {
		m.roundRTTs = [2]time.Duration{m.roundRTTs[1], 0}
	}
	// With a queue for the whole round, the rate is all that the path gives. If that has
	// been far below the estimate for two rounds, the path has become slower.
	if recent := max(m.roundBws[0], m.roundBws[1]); m.hasStandingQueue() && recent > 0 && recent < slowerPathShare*m.maxBw() {
		m.maxBws = [2]float32{0, recent}
	}
	m.roundBws = [2]float32{m.roundBws[1], 0}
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

// lowerShortTermBounds answers a round with congestion, outside a probe (5.5.10.3).
func (m *bbrModel) lowerShortTermBounds(cwnd int32) {
	m.bwShortTerm = max(m.bwLatest, bbrBeta*m.bw())
	if m.inflightShortTerm == unbounded {
		m.inflightShortTerm = cwnd
	}
	m.inflightShortTerm = max(m.inflightLatest, int32(bbrBeta*float32(m.inflightShortTerm)))
}

func (m *bbrModel) resetShortTermBounds() {
	m.bwShortTerm, m.inflightShortTerm = noRateBound, unbounded
}

func (m *bbrModel) resetLossRound() {
	m.lostInRound, m.deliveredInRound, m.lossHadQueue, m.bwLatest, m.inflightLatest = 0, 0, false, 0, 0
}
