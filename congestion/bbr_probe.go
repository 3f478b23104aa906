package congestion

import "time"

// The draft's constants (5.3.3.8 and 5.3.3.9).
const (
	minProbeWait        = 2 * time.Second
	probeWaitSpread     = time.Second
	maxRenoProbeRounds  = 63
	maxProbeUpDoublings = 30
)

// Our departures from it.
const (
	// After a probe that lost nothing, the next follows within so many rounds.
	minQuickProbeRounds, maxQuickProbeRounds = 3, 6
	// A probe that raises the rate by this factor, and builds no queue, returns to Startup.
	restartGrowth = 1.18
	// A probe that overflows a queue makes a CUBIC flow give up 30%. The flow keeps only this
	// share of what it had in flight, or each probe would take more from the other.
	fullQueueShare = 0.8
)

// bwProbe is the state of ProbeBW's cycle (draft-ietf-ccwg-bbr, 5.3.3).
type bwProbe struct {
	// The next probe begins at startAt, or in the round startRound if that is sooner.
	startAt    time.Duration
	startRound uint32
	// baseline is the rate that the probe has yet to beat, and baselineRTT the smoothed
	// RTT as it began.
	baselineRTT time.Duration
	baseline    float32
	// acked counts up to the next increase of inflightLongTerm.
	acked int32
	// awaitsLoss lasts from the start of UP until its packets are accounted for.
	awaitsLoss bool
	// tooHigh is set if the last probe met congestion. The next one is then precautionary: it
	// ends when it reaches the bound (5.3.3.6).
	tooHigh, precautionary bool
	// advancesFilter is set until the round after a probe has ended.
	advancesFilter bool
	// cwndLimited is set if the window has been full in this round.
	cwndLimited bool
}

func (b *bbr) startProbeDown(c conditions) {
	b.enter(c, probeDown)
	b.resetLossRound()
	p, chance := &b.probe, random(c.now, c.path.delivery.delivered)
	// After congestion, a loss-based flow on the same path needs time to grow back.
	rounds := min(b.bdp(b.bw(), 1), b.cwnd, maxRenoProbeRounds) - int32(2*chance)
	if !p.tooHigh {
		rounds = minQuickProbeRounds + int32(chance*(maxQuickProbeRounds-minQuickProbeRounds+1))
	}
	if b.renoMode {
		rounds = max(rounds, minQuickProbeRounds)
	}
	p.startAt = c.now + minProbeWait + time.Duration(chance*float64(probeWaitSpread))
	p.startRound, p.advancesFilter = b.rounds+uint32(max(rounds, 2)), true
}

func (b *bbr) startProbeRefill(c conditions) {
	b.resetShortTermBounds()
	b.enter(c, probeRefill)
	b.probe.precautionary = false
}

func (b *bbr) runProbeBW(c conditions, rs *rateSample, acked int32, startsRound, limited bool) {
	p := &b.probe
	if startsRound && p.advancesFilter {
		p.advancesFilter, p.awaitsLoss = false, false
		if !limited && b.maxBws[1] > 0 {
			b.maxBws = [2]float32{b.maxBws[1], 0}
		}
	}
	if b.inflightLongTerm != unbounded && !b.renoMode && float32(rs.lost) <= bbrLossThresh*float32(rs.inFlight) {
		b.inflightLongTerm = max(b.inflightLongTerm, rs.inFlight-b.waitingAcks())
	}
	switch b.state {
	case probeDown, probeCruise:
		isDue := c.now > p.startAt || int32(b.rounds-p.startRound) >= 0 || p.precautionary && !p.tooHigh
		// Without a queue, noise keeps about half of its range in flight.
		drained := b.inflight(b.maxBw(), 1) + volume(b.bw(), b.noise()/2)
		if isDue && !p.advancesFilter {
			b.startProbeRefill(c)
		} else if b.flight(c) <= min(b.inflightWithHeadroom(), drained) {
			b.state = probeCruise
		}
	case probeRefill:
		if startsRound {
			b.enter(c, probeUp)
			p.baseline, p.baselineRTT, p.acked, p.awaitsLoss = b.maxBw(), b.smoothedRTT, 0, true
		}
	case probeUp:
		b.runProbeUp(c, acked, startsRound && !limited)
	}
	p.cwndLimited = p.cwndLimited && !startsRound
}

// runProbeUp raises inflightLongTerm ever faster while that is what limits the flow.
// The probe ends once it finds no higher rate.
func (b *bbr) runProbeUp(c conditions, acked int32, startsRound bool) {
	p, rounds := &b.probe, b.rounds-b.stateRound
	grew := b.maxBw() >= restartGrowth*p.baseline
	queued := b.showsQueue(b.quietRTT + b.smoothedRTT - p.baselineRTT)
	switch {
	case queued && rounds > 0 && !grew && !b.showsQueue(p.baselineRTT):
		p.tooHigh = false
		b.startProbeDown(c) // the flow is alone, and the path is full
	case p.tooHigh && !b.renoMode && b.flight(c) >= b.inflightLongTerm:
		b.startProbeDown(c)
		p.precautionary, p.tooHigh = true, false
	case p.cwndLimited && b.cwnd >= b.inflightLongTerm:
		b.inflightLongTerm = b.cwnd // it may have fallen below the least window
		perIncrease := max(b.cwnd>>min(rounds, maxProbeUpDoublings), 1)
		p.acked += acked
		b.inflightLongTerm, p.acked = b.inflightLongTerm+p.acked/perIncrease, p.acked%perIncrease
	case !startsRound || rounds < 2:
		// The packets of one round show their rate by the end of the next.
	case !grew:
		p.tooHigh = false
		b.startProbeDown(c)
	case queued || b.renoMode || b.bdp(b.bw(), 1) < initialWindow:
		// Startup's bursts would overflow a path that holds so few packets.
		p.baseline = b.maxBw()
	default:
		p.tooHigh = false
		b.enterStartup(c)
	}
}

// onProbeTooHigh is the draft's HandleInflightTooHigh (5.5.10.2).
func (b *bbr) onProbeTooHigh(c conditions, since rateSample) {
	b.probe.tooHigh, b.probe.awaitsLoss = true, false
	flight := float32(since.inFlight - b.waitingAcks())
	if b.lossRisesWithLoad() {
		flight *= fullQueueShare
	}
	if since.limit == notLimited {
		b.inflightLongTerm = int32(max(flight, bbrBeta*float32(min(b.bdp(b.bw(), 1), b.cwnd))))
	}
	if b.state != probeRTT {
		b.startProbeDown(c)
	}
}
