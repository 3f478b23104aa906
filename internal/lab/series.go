package lab

// Series is the history of the first flow, and of the direction of the path
// that carries its data, in order of time. Each list is thinned to a few
// thousand points, however long the run.
type Series struct {
	// Sent and Retransmits are the stream offsets of segments, in bytes. Resent
	// is the older name of Retransmits, and has the same points.
	Sent        []Point `json:"sent"`
	Retransmits []Point `json:"retransmits"`
	Resent      []Point `json:"resent"`
	// Cwnd and Ssthresh are in segments. Ssthresh has no points while it is unlimited.
	Cwnd     []Point `json:"cwnd"`
	Ssthresh []Point `json:"ssthresh"`
	// RTT (smoothed) and RTO are in seconds.
	RTT []Point `json:"rtt"`
	RTO []Point `json:"rto"`
	// Goodput is in Mbit/s, over the interval that ends at the point.
	Goodput []Point `json:"goodput"`
	// TotalGoodput is the same for all flows that send in this direction.
	TotalGoodput []Point `json:"total_goodput"`
	// Capacity is what the path could have carried in each of those intervals,
	// in Mbit/s of IP packets, so goodput stays below it by the headers' share.
	// It follows traces, handovers and a policer's rate, and is 0 in an interruption.
	Capacity []Point `json:"capacity"`
	// QueueWait is how long the packets with data, of any flow, waited in this
	// direction's queue, in seconds, stalls left out. A point is at the time
	// when its packet joined the queue, or under CoDel when it left.
	QueueWait []Point `json:"queue_wait"`
	Marks     []Mark  `json:"marks"`
}

// Point is a value at a time.
type Point struct {
	At    float64 `json:"t"`
	Value float64 `json:"v"`
}

// Mark is a moment at which the sender did something of note.
type Mark struct {
	At   float64  `json:"t"`
	Kind MarkKind `json:"kind"`
}

// MarkKind is the kind of a [Mark].
type MarkKind string

// The sender reset for a move of either end, its RTO expired, or it undid a recovery.
const (
	MarkMove    MarkKind = "move"
	MarkTimeout MarkKind = "timeout"
	MarkUndo    MarkKind = "undo"
)
