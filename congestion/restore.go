package congestion

import "time"

// Restore takes up a saved connection, after [Sender.Init] at its SND.UNA. The
// data up to next did not outlast the checkpoint on any path, so it is resent in
// slow start, in packets of mss bytes, and gives no RTT sample.
func (s *Sender) Restore(now time.Duration, next Seq, mss int, totals Counters) {
	if length := int(next - s.board.outstanding.End); length > 0 {
		s.board.addBurst(now, Burst{Length: length, MSS: mss}, false, &s.path.delivery, 0)
	}
	s.board.markAll(inFlight, lost)
	s.counters = totals
	s.startPath()
	s.ignoreEarlierMarks()
	s.restartTimers(now)
}
