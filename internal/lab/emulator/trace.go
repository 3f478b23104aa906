package emulator

import (
	"errors"
	"slices"
	"time"
)

// opportunitySize is what a Mahimahi link may deliver at each listed time.
const opportunitySize = 1500

// Trace is the times at which a link may send 1500 bytes, as Mahimahi records
// them. It repeats, with its last time as the period.
type Trace struct{ times []time.Duration }

// NewTrace keeps times, which must not decrease.
func NewTrace(times []time.Duration) (*Trace, error) {
	if len(times) == 0 || times[0] < 0 || times[len(times)-1] == 0 || !slices.IsSorted(times) {
		return nil, errors.New("the trace takes no time: list times that rise, and end above zero")
	}
	return &Trace{times}, nil
}

func (t *Trace) period() time.Duration { return t.times[len(t.times)-1] }

func (t *Trace) meanRate() Rate {
	return max(1, Rate(float64(len(t.times))*opportunitySize*8/t.period().Seconds()))
}

// unusedAt returns the count of bytes that the trace offers before a time.
func (t *Trace) unusedAt(at time.Duration) int64 {
	// The last time of one lap is also the zero of the next.
	laps := max(at-1, 0) / t.period()
	i, _ := slices.BinarySearch(t.times, at-t.period()*laps) //nolint:durationcheck // Laps is a count.
	return (int64(laps)*int64(len(t.times)) + int64(i)) * opportunitySize
}

// timeOf returns when the trace has offered a positive count of bytes.
func (t *Trace) timeOf(bytes int64) time.Duration {
	i, perLap := (bytes-1)/opportunitySize, int64(len(t.times))
	return time.Duration(i/perLap)*t.period() + t.times[i%perLap]
}

// MeanRate returns the trace's rate over one lap, or without a trace Rate.
func (p Params) MeanRate() Rate {
	if p.Trace != nil {
		return p.Trace.meanRate()
	}
	return p.Rate
}

// SustainedRate is the mean rate, or the policer's if that is lower.
func (p Params) SustainedRate() Rate {
	if rate := p.Policer.Rate; rate != 0 && rate < p.MeanRate() {
		return rate
	}
	return p.MeanRate()
}

// rewindTrace has the trace begin after a wait.
func (l *Link) rewindTrace(wait time.Duration) {
	l.traceStart, l.traceUsed = l.now()+wait, 0
}

// Cut returns the whole stretches of a length that one lap holds.
func (t *Trace) Cut(length time.Duration) []*Trace {
	stretches := make([]*Trace, t.period()/length)
	for i := range stretches {
		stretches[i] = new(Trace)
		for _, at := range t.times {
			if int(at/length) == i {
				stretches[i].times = append(stretches[i].times, at%length)
			}
		}
		// Without this, a stretch that ends in silence would repeat too soon.
		stretches[i].times = append(stretches[i].times, length)
	}
	return stretches
}
