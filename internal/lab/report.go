package lab

// Report is an experiment's outcome. Its JSON is a promise to users: see docs/reference/lab-results.md.
type Report struct {
	// Version goes up when a field changes its meaning or goes away.
	Version  int    `json:"version"`
	Scenario string `json:"scenario"`
	Summary  string `json:"summary"`
	Seed     uint64 `json:"seed"`
	// Seeds counts the seeds, which follow each other from Seed.
	Seeds int `json:"seeds"`
	// RealTime is set if real programs ran, and the figures are from the wire.
	RealTime bool `json:"real_time,omitzero"`
	// Sweep is the key that differs between the cases, or empty.
	Sweep string `json:"sweep,omitzero"`
	// Sweep2 is a second such key, or empty.
	Sweep2 string `json:"sweep2,omitzero"`
	// Cases has one entry for each value of the sweep, or each pair of values, and one without a sweep.
	Cases []Case `json:"cases"`
}

// Case is one scenario, run in each of its variants.
type Case struct {
	// Value is that of the swept key, as the user wrote it.
	Value string `json:"value,omitzero"`
	// Value2 is that of the second key.
	Value2 string `json:"value2,omitzero"`
	// Duration is the length of each run. Goodput is taken from MeasuredFrom
	// to MeasuredTo. Like all times in a report, they are in seconds.
	Duration     float64 `json:"duration_s"`
	MeasuredFrom float64 `json:"measured_from_s"`
	MeasuredTo   float64 `json:"measured_to_s"`
	// LazyWrites is set if the run is so large that the senders write only a little ahead of TCP.
	LazyWrites bool `json:"lazy_writes,omitzero"`
	// Interruptions are the timeline's events.
	Interruptions []Interruption `json:"interruptions"`
	// Runs are what the tables and plots show.
	Runs []Variant `json:"runs"`
	// Off is the scenario's baseline and On the scenario as it is written, with the report's first seed.
	// A report in real time has neither.
	Off Outcome `json:"off,omitzero"`
	On  Outcome `json:"on,omitzero"`
}

// Setting gives the swept keys with their values in a case, with a sign between each key and its value.
func (r *Report) Setting(c Case, sign string) string {
	switch {
	case r.Sweep == "":
		return ""
	case r.Sweep2 == "":
		return r.Sweep + sign + c.Value
	}
	return r.Sweep + sign + c.Value + ", " + r.Sweep2 + sign + c.Value2
}

// Note says how the case departs from the usual method, or is empty.
func (c Case) Note() string {
	if !c.LazyWrites {
		return ""
	}
	return "The senders are too many to keep their send buffers full, so each writes only a little ahead of TCP."
}

// Variant is one way to run a [Case], with what it measured.
type Variant struct {
	// Name is for programs, and Label for people.
	Name  string `json:"name"`
	Label string `json:"label"`
	// Network holds the run's addresses in the capture, if there is one.
	Network string `json:"capture_network,omitzero"`
	// Outcome is that of the report's first seed.
	Outcome
	// Estimates sums up the seeds, by [Figure.Name]. It is nil with one seed,
	// and lacks the figures that no seed has. [Variant.Medians] has them ready to print.
	Estimates map[string]Estimate `json:"estimates,omitzero"`
}

// Interruption is a time in which the path carries nothing.
type Interruption struct {
	// Kind is "stall", "outage" or "handover".
	Kind string  `json:"kind"`
	From float64 `json:"from_s"`
	To   float64 `json:"to_s"`
}
