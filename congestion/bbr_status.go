package congestion

import "time"

// BBRStatus is a snapshot of BBR's model. It is zero under another algorithm. Its JSON
// names are a stored format.
type BBRStatus struct {
	// State is startup, drain, probe_bw_down, probe_bw_cruise, probe_bw_refill,
	// probe_bw_up or probe_rtt.
	State string `json:"state"`
	// Bandwidth is the estimate for the path, and PacingRate the rate of sending. Both
	// count bits of data a second, and are zero before the first sample.
	Bandwidth  int64 `json:"bandwidth_bps"`
	PacingRate int64 `json:"pacing_rate_bps"`
	// MinRTT is the round trip without a queue, or zero before the first sample.
	MinRTT time.Duration `json:"min_rtt_ns"`
}

// BBR returns a snapshot of BBR's model.
func (s *Sender) BBR() BBRStatus {
	b, ok := s.controller.(*bbr)
	if !ok {
		return BBRStatus{}
	}
	bits := 8 * float32(s.SegmentSize())
	return BBRStatus{bbrStates[b.state].name, int64(b.bw() * bits), int64(b.pacingRate * bits), b.minRTT}
}

// RestoreBBR takes up a saved model, after [Sender.Restore]. The connection may now be on
// another path. So the window grows from its initial size, the first RTT sample replaces
// the minimum, and the first probe for bandwidth comes at once.
func (s *Sender) RestoreBBR(now time.Duration, saved BBRStatus) {
	b, ok := s.controller.(*bbr)
	if !ok || saved.MinRTT <= 0 || saved.Bandwidth <= 0 {
		return
	}
	bits := 8 * float32(s.SegmentSize())
	b.maxBws[0], b.pacingRate = float32(saved.Bandwidth)/bits, float32(saved.PacingRate)/bits
	b.minRTT, b.minRTTAt, b.idleRestart = saved.MinRTT, now-2*probeRTTInterval, true
	if saved.State != bbrStates[startup].name {
		b.state, b.fullBwReached = probeCruise, true
	}
}
