package congestion

const renoBeta = 0.5 // RFC 5681, equation 4

// reno is the congestion control of RFC 5681.
type reno struct {
	lossWindow
	// saved is nil until the first loss.
	saved *lossWindow
}

func newReno(cwnd, ssthresh int32) controller {
	return &reno{lossWindow: lossWindow{cwnd: float64(cwnd), ssthresh: ssthresh, beta: renoBeta}}
}

func (r *reno) onAck(c conditions, ack ackSample) {
	acked := r.applyAck(c, ack)
	r.cwnd += acked / r.cwnd
}

func (r *reno) onCongestion(c conditions) { r.reduce(c) }

func (r *reno) onMark(c conditions, isFirst bool) {
	if isFirst {
		r.onCongestion(c)
	}
}

func (r *reno) save(c conditions) { store(&r.saved, r.snapshot(c)) }

func (r *reno) restore(c conditions, afterTimeout bool, acked int32) {
	r.restoreFrom(*r.saved, c, afterTimeout, acked)
}

// stockReno is for a program that was written for stock gVisor and chose its Reno. That Reno
// keeps its count of acknowledged packets when it raises the window, so in congestion avoidance
// the window still doubles in each round trip. At 1% loss it is six times as fast as RFC 5681's,
// and the fork must not slow such a program down. This one doubles only until its data builds a queue.
type stockReno struct {
	reno
	withoutSACK bool
}

func newStockReno(cwnd, ssthresh int32) controller {
	return &stockReno{reno: *newReno(cwnd, ssthresh).(*reno)}
}

func (r *stockReno) onPacketLost(_ conditions, since rateSample) { r.withoutSACK = since.withoutSACK }

func (r *stockReno) onAck(c conditions, ack ackSample) {
	rtt := c.path.rtt
	hasQueue := rtt.smoothed-c.path.delivery.ackWait >= 2*rtt.minimum
	if r.withoutSACK { // A queue that overflows then takes many round trips to repair.
		hasQueue = rtt.smoothed >= rtt.minimum*3/2
	}
	if c.recovery != fastRecovery && !hasQueue {
		r.ssthresh = max(r.ssthresh, int32(r.cwnd)+ack.credited+1)
	}
	r.reno.onAck(c, ack)
}
