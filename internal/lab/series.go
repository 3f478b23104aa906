package lab

// Series is the history of the first flow's sender, in order of time. Each
// list is thinned to a few thousand points, however long the run.
type Series struct {
	// Sent and Resent are the stream offsets of segments, in bytes.
	Sent   []Point `json:"sent"`
	Resent []Point `json:"resent"`
	// Cwnd and Ssthresh are in segments. Ssthresh has no points while it is unlimited.
	Cwnd     []Point `json:"cwnd"`
	Ssthresh []Point `json:"ssthresh"`
	// RTT (smoothed) and RTO are in seconds.
	RTT []Point `json:"rtt"`
	RTO []Point `json:"rto"`
	// Goodput is in Mbit/s, over the interval that ends at the point.
	Goodput []Point `json:"goodput"`
	Marks   []Mark  `json:"marks"`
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
