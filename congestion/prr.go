package congestion

// prr is Proportional Rate Reduction (RFC 6937): it brings the packets in
// flight down to ssthresh over one round trip, without a pause or a burst.
type prr struct {
	flightAtStart, delivered, sent int32
	// allowance is how many packets may go before the next ACK.
	allowance int32
}

// update sets the allowance after an ACK. healthy says that it moved the left
// edge and showed no new loss, which permits slow start up to ssthresh.
func (r *prr) update(delivered, flight, ssthresh int32, healthy bool) {
	r.delivered += delivered
	if flight > ssthresh {
		share := (int64(r.delivered)*int64(ssthresh) + int64(r.flightAtStart) - 1) / int64(r.flightAtStart)
		r.allowance = int32(share) - r.sent
	} else {
		r.allowance = max(r.delivered-r.sent, delivered)
		if healthy {
			r.allowance++
		}
		r.allowance = min(r.allowance, ssthresh-flight)
	}
	if r.sent == 0 || flight == 0 {
		r.allowance = max(r.allowance, 1)
	}
}

func (r *prr) spend(packets int) {
	r.sent += int32(packets)
	r.allowance -= int32(packets)
}
