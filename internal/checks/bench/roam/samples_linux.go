package roam

import (
	"fmt"
	"io"
	"math"
	"sync"
	"time"
)

// sample is what a process saw at a time: the bytes that it read, or a round trip in nanoseconds.
type sample struct {
	at    time.Time
	value float64
}

// report prints a sample, for the benchmark to collect.
func report(at time.Time, value int64) { fmt.Println(at.UnixNano(), value) }

// samples are those of one process.
type samples struct {
	mu  sync.Mutex
	all []sample
}

func (s *samples) collect(from io.Reader) {
	for {
		var at, value int64
		if _, err := fmt.Fscanln(from, &at, &value); err != nil {
			return
		}
		s.mu.Lock()
		s.all = append(s.all, sample{time.Unix(0, at), float64(value)})
		s.mu.Unlock()
	}
}

// between returns the values from one time up to, but not at, another.
func (s *samples) between(from, to time.Time) (values []float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, one := range s.all {
		if !one.at.Before(from) && one.at.Before(to) {
			values = append(values, one.value)
		}
	}
	return values
}

// megabits returns the rate of reading in Mbit/s.
func (s *samples) megabits(from time.Time, length time.Duration) float64 {
	var bytes float64
	for _, n := range s.between(from, from.Add(length)) {
		bytes += n
	}
	return bytes * 8 / 1e6 / length.Seconds()
}

// next returns the seconds from a time to the first sample after it, or infinity if none has come.
func (s *samples) next(from time.Time) float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, one := range s.all {
		if one.at.After(from) {
			return one.at.Sub(from).Seconds()
		}
	}
	return math.Inf(1)
}

// await is like next, but gives the sample some time to come.
func (s *samples) await(from time.Time, patience time.Duration) float64 {
	for math.IsInf(s.next(from), 1) && time.Since(from) < patience {
		time.Sleep(100 * time.Millisecond)
	}
	return s.next(from)
}
