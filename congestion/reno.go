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
