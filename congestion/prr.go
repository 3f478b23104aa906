package congestion

// prr is Proportional Rate Reduction (RFC 6937). It brings the packets in flight
// down to ssthresh over one round trip, without a pause or a burst.
type prr struct {
	// recoverFS is the flight as the recovery began.
	recoverFS, delivered, sent int32
	// allowance is sndcnt: how many packets may go before the next ACK.
	allowance int32
}

func (r *prr) onAck(ack ackSample, inFlight, ssthresh int32) {
	r.delivered += ack.delivered
	if inFlight > ssthresh {
		share := (int64(r.delivered)*int64(ssthresh) + int64(r.recoverFS) - 1) / int64(r.recoverFS)
		r.allowance = int32(share) - r.sent
	} else {
		r.allowance = max(r.delivered-r.sent, ack.delivered)
		if ack.isSafe {
			r.allowance++ // slow start, up to ssthresh
		}
		r.allowance = min(r.allowance, ssthresh-inFlight)
	}
	if r.sent == 0 || inFlight == 0 {
		r.allowance = max(r.allowance, 1)
	}
}

func (r *prr) onSent(packets int32) {
	r.sent += packets
	r.allowance -= packets
}
