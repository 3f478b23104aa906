package bridge

// Counters are the totals of a whole stack, or of all stacks of a sandbox.
type Counters struct {
	// Events counts each kind, and EventsDropped those that slow readers lost.
	Events        map[EventKind]uint64
	EventsDropped uint64
	// Connections is how many exist now, those in TIME-WAIT too.
	Connections      uint64
	Dialed, Accepted uint64
	// SegmentsSent and Retransmits count a burst as the segments that it is cut into.
	SegmentsSent, Retransmits uint64
}
