package lab

// Report is an experiment's outcome. Its JSON is a promise to users: see docs/lab.md.
type Report struct {
	// Version goes up when a field changes its meaning or goes away.
	Version  int    `json:"version"`
	Scenario string `json:"scenario"`
	Summary  string `json:"summary"`
	Seed     uint64 `json:"seed"`
	// Sweep is the key that differs between the cases, or empty.
	Sweep string `json:"sweep,omitzero"`
	// Cases has one entry for each value of the sweep, and one without a sweep.
	Cases []Case `json:"cases"`
}

// Case is one scenario, run with the extensions off and on.
type Case struct {
	// Value is that of the swept key, as the user wrote it.
	Value string `json:"value,omitzero"`
	// Duration is the length of each run. Goodput is taken from MeasuredFrom
	// to MeasuredTo. Like all times in a report, they are in seconds.
	Duration     float64 `json:"duration_s"`
	MeasuredFrom float64 `json:"measured_from_s"`
	MeasuredTo   float64 `json:"measured_to_s"`
	// Interruptions are the timeline's events.
	Interruptions []Interruption `json:"interruptions"`
	Off           Outcome        `json:"off"`
	On            Outcome        `json:"on"`
}

// Interruption is a time in which the path carries nothing.
type Interruption struct {
	// Kind is "stall", "outage" or "handover".
	Kind string  `json:"kind"`
	From float64 `json:"from_s"`
	To   float64 `json:"to_s"`
}

// Outcome is one run's part of a [Case]. Its figures cover all flows.
type Outcome struct {
	Goodput   float64 `json:"goodput_mbit"`
	Delivered int64   `json:"delivered_bytes"`
	Resent    int     `json:"resent"`
	// Dropped counts the packets that met a full queue.
	Dropped int `json:"dropped"`
	// DroppedSinceHandover counts from the start of the last handover.
	DroppedSinceHandover *int `json:"dropped_since_handover,omitzero"`
	Timeouts             int  `json:"timeouts"`
	Undos                int  `json:"undos"`
	Flows                int  `json:"flows"`
	Completed            int  `json:"completed"`
	TimedOut             int  `json:"timed_out"`
	// Fairness is Jain's index of the flows' goodput, if there are several.
	Fairness *float64 `json:"fairness,omitzero"`
	// ResumedAfter is the median wait for a new byte after the last
	// interruption, among the Resumed flows that saw one.
	Resumed      int      `json:"resumed"`
	ResumedAfter *float64 `json:"resumed_after_s,omitzero"`
	// RoundTripsToHalfPath counts from the end of the last handover until the
	// first flow has half of the new path's bandwidth-delay product in flight.
	RoundTripsToHalfPath *float64 `json:"round_trips_to_half_path,omitzero"`
	// Responses is nil without request-response flows.
	Responses *Responses `json:"responses,omitzero"`
	Series    Series     `json:"series"`
}

// Responses sums up the waits from a request to the end of its response.
type Responses struct {
	Count   int     `json:"count"`
	Mean    float64 `json:"mean_s"`
	Longest float64 `json:"longest_s"`
}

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
