package congestion

import "time"

const (
	// noiseSamples is the least number of RTT samples that shows the range of the noise.
	noiseSamples = 8
	// Noise is taken to add at most the minimum RTT and noiseSlack. The first rounds on a
	// slow link have a queue of their own, which must not pass for noise.
	noiseSlack = 25 * time.Millisecond
	// queueSlack is the least wait that counts as a queue.
	queueSlack = 500 * time.Microsecond
	// usualRounds is about how many rounds usualRTT averages.
	usualRounds = 16
	// maxAckWait bounds the queue of ACKs that BBR builds on a thin uplink.
	maxAckWait = 500 * time.Millisecond
)

// delayModel tells a queue from the other things that delay a packet. Its RTTs leave out
// the time that ACKs have waited, as that says nothing of the data's way.
type delayModel struct {
	// minRTT is zero until there is a sample, and was last confirmed at minRTTAt.
	// probeRTTMin is the least RTT since ProbeRTT began.
	minRTT, minRTTAt, probeRTTMin time.Duration
	// quietRTT is the most that a packet takes without a queue, or zero if not yet known. It is
	// the highest RTT of the quietest round: jitter and bunches delay some packet in every
	// round, but a queue comes and goes with the load.
	quietRTT time.Duration
	// slowestRTT is the highest of the samples that quietRTT has not yet taken in.
	slowestRTT time.Duration
	// roundRTTs holds the least RTT of the last round and of this one, or zero.
	roundRTTs [2]time.Duration
	// smoothedRTT and ackWait are averages over samples, and usualRTT one over rounds.
	smoothedRTT, ackWait, usualRTT time.Duration
	samples                        uint8
	// replacesQuietRTT lets quietRTT rise once.
	replacesQuietRTT bool
}

// addSample returns the RTT without the ACK's wait.
func (d *delayModel) addSample(s rttSample) (rtt time.Duration) {
	wait := min(s.ackWait, max(s.rtt-d.minRTT, 0), maxAckWait)
	rtt = s.rtt - wait
	if d.smoothedRTT == 0 {
		d.smoothedRTT, d.usualRTT = rtt, rtt
	}
	d.smoothedRTT += (rtt - d.smoothedRTT) / 8 // RFC 6298, 2.3
	d.ackWait += (wait - d.ackWait) / 8
	if d.roundRTTs[1] == 0 || rtt < d.roundRTTs[1] {
		d.roundRTTs[1] = rtt
	}
	d.minRTT, d.probeRTTMin = min(d.minRTT, rtt), min(d.probeRTTMin, rtt)
	d.slowestRTT, d.samples = max(d.slowestRTT, rtt), min(d.samples+1, noiseSamples)
	return rtt
}

func (d *delayModel) endRound(inStartup bool) {
	if d.roundRTTs[1] != 0 {
		d.roundRTTs = [2]time.Duration{d.roundRTTs[1], 0}
	}
	d.usualRTT += (d.smoothedRTT - d.usualRTT) / usualRounds
	if d.samples < noiseSamples {
		return
	}
	switch slowest := min(d.slowestRTT, 2*d.minRTT+noiseSlack); {
	case d.quietRTT == 0 || d.replacesQuietRTT || slowest < d.quietRTT:
		d.quietRTT = slowest
	case inStartup && d.roundRTTs[0] <= d.quietRTT:
		// The first rounds have few packets, and may all have been lucky. This one too found the
		// queue empty. Later such a rise would take the queue of other flows for noise.
		d.quietRTT += (slowest - d.quietRTT) / 4
	}
	d.slowestRTT, d.samples, d.replacesQuietRTT = 0, 0, false
}

func (d *delayModel) replaceMinRTT(now, rtt time.Duration) {
	d.minRTT, d.minRTTAt, d.quietRTT = rtt, now, rtt+d.noise()
	d.measureNoiseAgain()
}

// measureNoiseAgain is called when little is in flight.
func (d *delayModel) measureNoiseAgain() { d.slowestRTT, d.samples, d.replacesQuietRTT = 0, 0, true }

// noise is the most that jitter and bunches add to the RTT.
func (d *delayModel) noise() time.Duration { return max(d.quietRTT-d.minRTT, 0) }

// exceedsNoise reports whether a packet with this RTT has waited for more than one other.
func (m *bbrModel) exceedsNoise(rtt time.Duration) bool {
	return volume(m.maxBw(), rtt-m.minRTT-m.noise()-queueSlack) > 1
}

// showsQueue is exceedsNoise, once the noise is known.
func (m *bbrModel) showsQueue(rtt time.Duration) bool { return m.quietRTT != 0 && m.exceedsNoise(rtt) }

// hasStandingQueue reports whether even the quickest packet of a whole round has waited.
func (m *bbrModel) hasStandingQueue() bool { return m.showsQueue(m.roundRTTs[0]) }
