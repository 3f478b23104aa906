package congestion

import "math"

// The constants of draft-ietf-ccwg-bbr (2.8 and 5.3.1.3).
const (
	bbrLossThresh    = 0.02
	bbrBeta          = 0.7
	bbrHeadroom      = 0.15
	startupLossCount = 6
)

// Our departures from it.
const (
	// Without a queue, losses are taken to be random up to this share of the packets.
	randomLossThresh = 0.125
	// A full queue causes the losses if they are this many times as frequent under load.
	loadedLossFactor = 3
	// The noise is measured again once losses have cut the rate to this share.
	remeasureShare = 0.6
	// A small window that loses over heavyLossThresh of about lossRateSpan packets is one of
	// many on its path. It may then fall to heavyLossMinCwnd, as the path may not hold four
	// packets of each flow.
	heavyLossThresh  = 0.2
	lossRateSpan     = 24
	heavyLossMinCwnd = 2
)

// lossModel is what BBR knows of the path's losses.
type lossModel struct {
	bbrBounds
	// bwLatest and inflightLatest are the most delivered in the present loss round.
	bwLatest       float32
	inflightLatest int32
	// The loss round ends when a packet is delivered that was sent after so many deliveries.
	lossRoundEnd uint32
	// lostInRound and deliveredInRound count its packets.
	lostInRound, deliveredInRound int32
	// lossRate is a moving average over packets.
	lossRate float32
	// light and loaded are for the times in which the RTT is below and above the usual.
	light, loaded lossInterval
	// lossHadQueue is set if one of the round's losses came with a standing queue.
	lossHadQueue bool
	// renoMode is set by heavy loss, until the loss rate is down to a quarter of that.
	// BBR then acts as Reno does, as a flow that keeps its rate would keep an unfair share.
	renoMode bool
	// marked is set while an ECN mark has set the short-term bounds.
	marked bool
}

// bbrBounds are the limits that losses set, and an undo lifts.
type bbrBounds struct {
	bwShortTerm                         float32
	inflightShortTerm, inflightLongTerm int32
}

// lossInterval counts the packets from one round with losses to the next (RFC 5348, 5.3).
type lossInterval struct{ mean, open float32 }

func (i *lossInterval) length() float32 { return max(i.mean, i.open) }

func (i *lossInterval) end() {
	if i.mean == 0 {
		i.mean = i.open
	}
	i.mean, i.open = i.mean+(i.open-i.mean)/4, 0
}

func (m *bbrModel) currentInterval() *lossInterval {
	if m.smoothedRTT > m.usualRTT {
		return &m.loaded
	}
	return &m.light
}

// lossRisesWithLoad tells the losses of a full queue from those of a lossy link, which
// come at any RTT. Unlike the test for a queue, it works however large the noise is.
func (l *lossModel) lossRisesWithLoad() bool {
	return l.light.length() > loadedLossFactor*l.loaded.length()
}

func (l *lossModel) resetShortTermBounds() {
	l.bwShortTerm, l.inflightShortTerm, l.marked = noRateBound, unbounded, false
}

func (l *lossModel) resetLossRound() {
	l.lostInRound, l.deliveredInRound, l.lossHadQueue, l.bwLatest, l.inflightLatest = 0, 0, false, 0, 0
}

func (l *lossModel) inflightWithHeadroom() int32 {
	if l.inflightLongTerm == unbounded {
		return unbounded
	}
	return l.inflightLongTerm - max(1, int32(bbrHeadroom*float32(l.inflightLongTerm)))
}

// isCongestion reports whether so many losses among so many packets are more than the draft
// tolerates. With no queue they must exceed what a lossy link causes, by two standard
// deviations and two packets.
func isCongestion(lost, packets int32, thresh float32, hadQueue bool) bool {
	if hadQueue {
		return float32(lost) > thresh*float32(packets)
	}
	expected := randomLossThresh * float64(packets)
	return float64(lost) > expected+2*math.Sqrt(expected)+2
}

func (l *lossModel) isRoundCongested(thresh float32) bool {
	return isCongestion(l.lostInRound, l.lostInRound+l.deliveredInRound, thresh, l.lossHadQueue)
}

// countDelivered takes in an ACK's packets, and ends the loss round when it is time.
func (b *bbr) countDelivered(c conditions, rs *rateSample, acked int32) {
	rate, delivered := float32(rs.rate), max(rs.delivered-b.waitingAcks(), 0)
	b.bwLatest, b.inflightLatest = max(b.bwLatest, rate), max(b.inflightLatest, delivered)
	b.deliveredInRound += acked
	b.currentInterval().open += float32(acked)
	b.lossRate *= lossRateSpan / float32(lossRateSpan+acked)
	const negligible = 1e-3 // tiny floats are slow
	if b.lossRate < negligible {
		b.lossRate = 0
	}
	b.renoMode = b.renoMode && b.lossRate > heavyLossThresh/4
	if int32(rs.priorDelivered-b.lossRoundEnd) >= 0 {
		b.onLossRoundEnd()
		b.lossRoundEnd, b.bwLatest, b.inflightLatest = c.path.delivery.delivered, rate, delivered
	}
}

// onPacketLost is the draft's HandleLostPacket (5.5.10.2), and its exit from Startup on loss
// (5.3.1.3). That exit does not wait for the round's end, as Startup doubles its losses in a round.
func (b *bbr) onPacketLost(c conditions, since rateSample) {
	if b.lostInRound == 0 {
		b.lossRoundEnd, b.deliveredInRound = c.path.delivery.delivered, 0
		b.currentInterval().end()
		// A long time without losses must not hide for long that the link has become lossy.
		if b.loaded.mean > 0 {
			b.light.mean = min(b.light.mean, 2*loadedLossFactor*b.loaded.mean)
		}
	}
	b.lostInRound++
	b.lossRate += (1 - b.lossRate) / lossRateSpan
	b.lossHadQueue = b.lossHadQueue || b.hasStandingQueue() || b.renoMode
	switch {
	case b.state == startup:
		if since.withoutSACK || b.lostInRound >= startupLossCount && b.isRoundCongested(bbrLossThresh) {
			b.onStartupTooHigh()
		}
	case !b.probe.awaitsLoss:
	case since.withoutSACK, isCongestion(since.lost, since.inFlight, bbrLossThresh, b.renoMode || b.showsQueue(b.smoothedRTT)):
		b.onProbeTooHigh(c, since)
	}
}

func (b *bbr) onStartupTooHigh() {
	b.inflightLongTerm, b.probe.tooHigh = max(b.bdp(b.bw(), 1), b.inflightLatest), true
	b.leaveStartup()
}

// onMark treats the round as congested, which the draft leaves open (3.7). Unlike a loss, a
// mark is never random. So one is enough, even if the round's losses were too few to count.
func (b *bbr) onMark(c conditions, _ bool) {
	b.saveCwnd()
	switch {
	case b.state == startup:
		b.onStartupTooHigh()
	case b.state == probeRefill, b.probe.awaitsLoss:
		b.onProbeTooHigh(c, rateSample{inFlight: c.inFlight, limit: c.path.delivery.limit})
	default:
		b.bwShortTerm = max(min(b.bwLatest, b.bw()), bbrBeta*b.bw())
		b.inflightShortTerm, b.marked = int32(bbrBeta*float32(min(b.inflightShortTerm, b.cwnd))), true
	}
}

// onLossRoundEnd lowers the bounds if the round was congested, outside a probe (5.5.10.3).
func (b *bbr) onLossRoundEnd() {
	switch {
	case b.lostInRound == 0:
	case b.renoMode || b.lossRate > heavyLossThresh && b.cwnd < lossRateSpan:
		b.inflightLongTerm = int32(bbrBeta * float32(min(b.cwnd, b.inflightLongTerm)))
		b.probe.tooHigh, b.renoMode = true, true
		if b.state == startup {
			b.leaveStartup()
		}
	case b.state == startup, b.state == probeRefill, b.state == probeUp:
	case b.isRoundCongested(0):
		// A lossy link delivers less than it is sent, so random losses would lower the rate in each round.
		if b.lossRisesWithLoad() || isCongestion(b.lostInRound, b.lostInRound+b.deliveredInRound, 0, false) {
			b.bwShortTerm = max(b.bwLatest, bbrBeta*b.bw())
		}
		// A queue that outlasts such a cut may be noise that has grown.
		if b.bw() < remeasureShare*b.maxBw() {
			b.measureNoiseAgain()
		}
		// The draft gives up only what was lost, which leaves too little room for a CUBIC flow.
		b.inflightShortTerm = int32(bbrBeta * float32(min(b.inflightShortTerm, b.inflightLatest)))
	}
	b.resetLossRound()
}

// leastBound is the least that losses leave in flight. As in TCP Westwood it is what fills the
// path without a queue, so a random loss that is taken for congestion costs nothing. It leaves
// no room for noise if a full queue causes the losses, as another flow may need that room.
func (b *bbr) leastBound() int32 {
	switch {
	case b.renoMode:
		return 0
	case b.marked, b.lossRisesWithLoad(), b.lossRate > randomLossThresh:
		return volume(b.bw(), b.minRTT) + 1 // the receiver may hold one
	}
	return volume(b.bw(), b.quietRTT) + b.ackAllowance()
}
