package congestion

import (
	"math"
	"time"
)

// bbrState is a state of the draft's machine (5.1.1).
type bbrState uint8

const (
	startup bbrState = iota
	drain
	probeDown
	probeCruise
	probeRefill
	probeUp
	probeRTT
)

// bbrStates has each state's name, and its gains (5.6.1). The draft has 0.9 for DOWN's
// pacing, and half a BDP more for the window in ProbeBW.
var bbrStates = [...]struct {
	name         string
	pacing, cwnd float32
}{
	startup:     {"startup", 2.77, 2},
	drain:       {"drain", 0.5, 2},
	probeDown:   {"probe_bw_down", 0.75, 1.5},
	probeCruise: {"probe_bw_cruise", 1, 1.5},
	probeRefill: {"probe_bw_refill", 1, 1.5},
	probeUp:     {"probe_bw_up", 1.25, 1.75},
	probeRTT:    {"probe_rtt", 1, 0.5},
}

// The draft's constants (2.5, 2.8, 2.16.2, 5.3 and 5.6.3).
const (
	pacingMargin      = 0.99
	fullBwGrowth      = 1.25
	fullBwRounds      = 3
	maxDrainRounds    = 3
	probeRTTDuration  = 200 * time.Millisecond
	probeRTTInterval  = 5 * time.Second
	bbrMinPipeCwnd    = 4
	minQuantumPackets = 2
	maxQuantumPackets = 44 // 64 KB
)

// startupQueueGain takes the place of Startup's cwnd gain while there is a queue.
const startupQueueGain = 1.5

// bbr is the congestion control of draft-ietf-ccwg-bbr. It paces at the rate that the
// path has lately delivered, and now and then probes for more, and for the least RTT.
// docs/reference/bbr.md lists where it departs from the draft, and measures each departure.
type bbr struct {
	bbrModel
	probe bwProbe
	// pacingRate is zero until the first RTT sample.
	pacingRate      float32
	cwnd, priorCwnd int32
	// fullBw is the rate that Startup has not outgrown for fullBwCount rounds.
	fullBw      float32
	fullBwCount uint8
	state       bbrState
	// fullBwReached is set once Startup has filled the path.
	fullBwReached bool
	// idleRestart lasts from an idle time until the next RTT sample.
	idleRestart bool
	// inRecovery is what the last ACK found.
	inRecovery bool
	// stateRound is the round in which the state began.
	stateRound uint32
	// probeRTTDoneAt is zero until ProbeRTT has brought the flight down.
	probeRTTDoneAt time.Duration
	// saved is nil until the first loss.
	saved *bbrUndo
}

// bbrUndo is what a spurious recovery must not change (5.5.11).
type bbrUndo struct {
	bbrBounds
	lossRate          float32
	state             bbrState
	tooHigh, renoMode bool
}

func newBBR(cwnd, _ int32) controller {
	b := &bbr{cwnd: cwnd}
	if cwnd < initialWindow { // it is one of a crowd, or has just lost packets
		b.renoMode, b.lossRate = true, heavyLossThresh
	}
	b.inflightLongTerm = unbounded
	b.resetShortTermBounds()
	return b
}

func (b *bbr) window() (cwnd, ssthresh int32) { return b.cwnd, unbounded }

func (b *bbr) room(c conditions) int32 { return b.cwnd - b.flight(c) }

func (b *bbr) pacing(c conditions) (interval time.Duration, burst, catchUp int32) {
	interval, burst = Never, minQuantumPackets
	if b.pacingRate != 0 {
		interval = time.Duration(float32(time.Second) / b.pacingRate)
	}
	if b.state == startup || b.pacingRate == 0 {
		// The estimate lags a round behind the window. At the draft's rate alone, a short
		// transfer would take a round trip more than in slow start.
		interval = min(interval, c.path.rtt.smoothed/time.Duration(slowStartGain*b.cwnd))
	}
	if b.state == startup || c.inFlight == 0 && !b.renoMode {
		burst = initialWindow
	}
	// The bound exceeds the BDP by what the queue is known to hold.
	return interval, burst, max(b.inflightLongTerm-b.bdp(b.bw(), 1), 0)
}

// onSent is the draft's restart from idle (5.4.1).
func (b *bbr) onSent(c conditions, packets int32) {
	b.probe.cwndLimited = b.probe.cwndLimited || b.flight(c) >= b.cwnd
	if c.inFlight == packets && c.path.delivery.limit == appLimited {
		b.idleRestart, b.ackedFrom = true, c.now
		if b.state == probeRTT && b.probeRTTDoneAt != 0 && c.now > b.probeRTTDoneAt {
			b.leaveProbeRTT(c)
		} else if b.state == probeDown {
			b.state = probeCruise
			b.setPacingRate()
		}
	}
}

func (b *bbr) onRTTSample(c conditions, s rttSample) {
	if b.minRTT == 0 {
		b.minRTT, b.minRTTAt = c.path.rtt.minimum, c.now // the handshake's may be less
		b.pacingRate = bbrStates[startup].pacing * float32(b.cwnd) / float32(b.minRTT.Seconds())
	}
	rtt := b.addSample(s)
	if !b.exceedsNoise(b.smoothedRTT) {
		b.minRTTAt = c.now // the queue is empty, which is all that ProbeRTT would bring about
	}
	switch {
	case b.state == probeRTT || c.now-b.minRTTAt <= probeRTTInterval:
	case b.idleRestart:
		b.replaceMinRTT(c.now, rtt) // none of the queue is ours now, as if ProbeRTT had run
	default:
		b.enterProbeRTT(c, rtt)
	}
	b.idleRestart = false
}

func (b *bbr) onAck(c conditions, ack ackSample) {
	if b.inRecovery && c.recovery == open {
		b.cwnd = max(b.cwnd, b.priorCwnd)
	}
	b.inRecovery = c.recovery != open
	if rs := &c.path.latest; rs.delivered > 0 && ack.delivered > 0 {
		b.updateModelAndState(c, rs, ack.delivered)
	}
	if b.state == probeRTT || c.recovery == timeoutRecovery {
		c.path.delivery.markLimited(controllerLimited, c.flightSize)
	}
	b.setPacingRate()
	b.setCwnd(c, ack.delivered)
}

func (b *bbr) updateModelAndState(c conditions, rs *rateSample, acked int32) {
	// A sample shows less than the path can do if the sender held back: for want of
	// data, in ProbeRTT, or in the slow start after a timeout.
	limited := rs.limit != notLimited && (rs.limit != peerLimited || !b.hasStandingQueue())
	rate := float32(rs.rate)
	if !limited || rate > b.maxBw() {
		b.maxBws[1] = max(b.maxBws[1], rate)
	}
	// A connection may switch to BBR at any count of deliveries.
	startsRound := b.rounds == 0 || int32(rs.priorDelivered-b.roundEnd) >= 0
	if startsRound {
		b.onRoundEnd(c, b.state == startup)
	}
	b.updateAckAggregation(c.now, acked, b.cwnd)
	b.countDelivered(c, rs, acked)

	switch b.state {
	case startup:
		if startsRound && !limited {
			b.checkFullBw()
		}
	case drain:
		if b.flight(c) <= b.inflight(b.bw(), 1) || b.rounds-b.stateRound > maxDrainRounds {
			b.startProbeDown(c)
		}
	case probeRTT:
		b.runProbeRTT(c)
	default:
		b.runProbeBW(c, rs, acked, startsRound, limited)
	}
}

func (b *bbr) enter(c conditions, state bbrState) {
	b.state, b.stateRound = state, b.rounds
	b.startRound(c)
}

func (b *bbr) enterStartup(c conditions) {
	b.enter(c, startup)
	b.fullBwReached, b.fullBw, b.fullBwCount, b.inflightLongTerm = false, 0, 0, unbounded
	b.probe.awaitsLoss = false
	b.resetShortTermBounds()
}

func (b *bbr) leaveStartup() { b.state, b.stateRound, b.fullBwReached = drain, b.rounds, true }

// checkFullBw ends Startup when the rate has stopped growing (5.3.1.2). A queue of half the
// RTT leaves no doubt, so one round without growth is then enough.
func (b *bbr) checkFullBw() {
	if b.maxBw() >= fullBwGrowth*b.fullBw {
		b.fullBw, b.fullBwCount = b.maxBw(), 0
		return
	}
	b.fullBwCount = min(b.fullBwCount+1, fullBwRounds)
	if b.fullBwCount == fullBwRounds || b.showsQueue(b.roundRTTs[0]-b.minRTT/2) {
		b.leaveStartup()
	}
}

func (b *bbr) enterProbeRTT(c conditions, rtt time.Duration) {
	b.saveCwnd()
	b.enter(c, probeRTT)
	b.probeRTTDoneAt, b.probeRTTMin = 0, rtt
	// There has been a queue for seconds, so the present rate is all that the path gives. With
	// an estimate of twice that, ProbeRTT would keep a queue and take it for the path's delay.
	if c.path.delivery.limit == notLimited {
		most := 1.5 * float32(max(c.inFlight, 1)) / float32(c.path.rtt.smoothed.Seconds())
		b.maxBws = [2]float32{min(b.maxBws[0], most), min(b.maxBws[1], most)}
	}
}

// runProbeRTT holds the flight down for a time, and for a round (5.3.4.3).
func (b *bbr) runProbeRTT(c conditions) {
	switch {
	case b.probeRTTDoneAt == 0:
		if b.flight(c) <= b.probeRTTCwnd() {
			b.enter(c, probeRTT)
			b.probeRTTDoneAt = c.now + probeRTTDuration
		}
	case c.now > b.probeRTTDoneAt && b.rounds != b.stateRound:
		b.leaveProbeRTT(c)
	}
}

func (b *bbr) leaveProbeRTT(c conditions) {
	// A queue that is still there belongs to other flows. With an older, lower minimum
	// the window would be too small to keep a share beside them.
	b.replaceMinRTT(c.now, b.probeRTTMin)
	b.cwnd, b.state = max(b.cwnd, b.priorCwnd), startup
	b.resetShortTermBounds()
	if b.fullBwReached {
		b.startProbeDown(c)
		b.state = probeCruise
	}
}

func (b *bbr) probeRTTCwnd() int32 {
	return max(b.bdp(b.bw(), bbrStates[probeRTT].cwnd), bbrMinPipeCwnd)
}

// inflight is a multiple of the BDP, and enough for the bursts that are on their way
// through the hosts (5.6.4.2).
func (b *bbr) inflight(rate, gain float32) int32 {
	quantum := min(max(volume(rate, time.Millisecond), minQuantumPackets), maxQuantumPackets)
	return max(b.bdp(rate, gain), 3*quantum)
}

func (b *bbr) setPacingRate() {
	rate := bbrStates[b.state].pacing * b.bw() * pacingMargin
	if rate > b.pacingRate || b.fullBwReached && rate > 0 {
		b.pacingRate = rate
	}
}

// setCwnd is the draft's SetCwnd (5.6.4.6).
func (b *bbr) setCwnd(c conditions, acked int32) {
	gains := &bbrStates[b.state]
	target := b.inflight(b.bw(), gains.cwnd) + b.ackAllowance()
	if b.fullBwReached {
		target = max(target, volume(max(gains.pacing, 1)*b.bw(), b.quietRTT))
	}
	if b.state == probeUp {
		target += 2
	}
	switch {
	case b.fullBwReached:
		b.cwnd = min(b.cwnd+acked, target)
	case b.showsQueue(max(b.slowestRTT, b.smoothedRTT) - b.minRTT/8):
		// The path may be full, and a larger window would only overflow its queue.
		b.cwnd = max(b.cwnd, min(b.cwnd+acked, b.inflight(b.bw(), startupQueueGain)))
	case b.cwnd < max(target, slowStartGain*c.path.recentFlight()):
		b.cwnd += acked
	}
	if acked > 0 {
		b.cwnd = max(min(b.cwnd, b.cwndBound()), b.leastCwnd())
	}
}

// cwndBound is the draft's BoundCwndForModel and BoundCwndForProbeRTT (5.6.4.7 and 5.6.4.5).
func (b *bbr) cwndBound() int32 {
	switch b.state {
	case probeRTT:
		return min(b.inflightWithHeadroom(), b.inflightShortTerm, b.probeRTTCwnd())
	case probeCruise:
		return max(min(b.inflightWithHeadroom(), b.inflightShortTerm), b.leastBound())
	}
	return max(min(b.inflightLongTerm, b.inflightShortTerm), b.leastBound())
}

func (b *bbr) leastCwnd() int32 {
	if b.renoMode {
		return heavyLossMinCwnd
	}
	return bbrMinPipeCwnd
}

func (b *bbr) saveCwnd() {
	if !b.inRecovery && b.state != probeRTT {
		b.priorCwnd = 0
	}
	b.priorCwnd = max(b.priorCwnd, b.cwnd)
}

// onCongestion changes nothing yet. BBR answers the share of packets that a round loses.
func (b *bbr) onCongestion(c conditions) {
	b.saveCwnd()
	b.inRecovery = c.recovery != open
}

// onTimeout leaves the model alone, as a stall or an outage shows nothing of the path's
// rate. The window starts from one packet, in case the path has changed (5.6.4.4).
func (b *bbr) onTimeout(c conditions, _ bool) {
	b.saveCwnd()
	b.cwnd, b.inRecovery, b.minRTTAt = 1, true, c.now
	b.roundRTTs, b.probe.awaitsLoss = [2]time.Duration{}, false
	c.path.delivery.markLimited(controllerLimited, c.flightSize)
	b.resetLossRound()
}

func (b *bbr) onIdle(conditions) {}

// onUnusedWindow halves what was learnt, as RFC 7661, 4.4.3 does a window. Startup
// finds the rest again if it is still there.
func (b *bbr) onUnusedWindow(c conditions) {
	b.enterStartup(c)
	b.maxBws = [2]float32{0, max(b.maxBw()/2, math.SmallestNonzeroFloat32)}
	b.cwnd, b.priorCwnd, b.pacingRate = max(b.cwnd/2, initialWindow), 0, 0
	if b.minRTT != 0 {
		b.pacingRate = bbrStates[startup].pacing * float32(b.cwnd/2) / float32(b.minRTT.Seconds())
	}
}

func (b *bbr) save(conditions) {
	store(&b.saved, bbrUndo{b.bbrBounds, b.lossRate, b.state, b.probe.tooHigh, b.renoMode})
}

// restore is the draft's HandleSpuriousLossDetection (5.5.11.2). What ACKs have shown
// of the rate and the RTT since then is true, and stays.
func (b *bbr) restore(c conditions, _ bool, _ int32) {
	saved, lossEndedState := b.saved, b.probe.tooHigh
	b.lossRate, b.renoMode = saved.lossRate, saved.renoMode
	b.cwnd, b.inRecovery, b.probe.tooHigh = max(b.cwnd, b.priorCwnd), c.recovery != open, saved.tooHigh
	b.bwShortTerm, b.inflightShortTerm = max(b.bwShortTerm, saved.bwShortTerm), max(b.inflightShortTerm, saved.inflightShortTerm)
	b.inflightLongTerm = max(b.inflightLongTerm, saved.inflightLongTerm)
	b.resetLossRound()
	switch {
	case !lossEndedState || b.state == probeRTT || b.state == saved.state:
	case saved.state == startup:
		b.enterStartup(c)
	case saved.state == probeUp && b.state != startup:
		b.startProbeRefill(c)
	}
}
