package watch

import (
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

const ms = time.Millisecond

type change struct {
	at    time.Duration
	state snapshot
}

// script is a host that starts at home, and ends after its last change.
type script struct {
	start   time.Time
	changes []change
	// told counts the changes that the watcher has been told of.
	told int
	// Dumps are interrupted until then.
	unstableUntil time.Duration
	dumps         int
}

func (s *script) happened() (count int) {
	for count < len(s.changes) && s.changes[count].at <= time.Since(s.start) {
		count++
	}
	return count
}

func (s *script) changed(wait bool) (bool, error) {
	if wait {
		if s.told == len(s.changes) {
			return false, io.EOF
		}
		time.Sleep(s.changes[s.told].at - time.Since(s.start))
	}
	before := s.told
	s.told = s.happened()
	return s.told > before, nil
}

func (s *script) snapshot() (snapshot, error) {
	s.dumps++
	switch count := s.happened(); {
	case count == 0:
		return with(home), nil
	case time.Since(s.start) < s.unstableUntil:
		return with(wifi), errInterrupted
	default:
		return s.changes[count-1].state, nil
	}
}

func TestWhenMovesAreReported(t *testing.T) {
	var storm []change
	for at := 10 * ms; at < 3*time.Second; at += ms {
		storm = append(storm, change{at, with(cafe)})
	}
	for name, c := range map[string]struct {
		script script
		want   []time.Duration
	}{
		"one change":       {script{changes: []change{{10 * ms, with(cafe)}}}, []time.Duration{110 * ms}},
		"a burst":          {script{changes: []change{{10 * ms, with(wifi)}, {90 * ms, with()}, {170 * ms, with(cafe)}}}, []time.Duration{310 * ms}},
		"two bursts":       {script{changes: []change{{10 * ms, with(cafe)}, {500 * ms, with(home)}}}, []time.Duration{110 * ms, 600 * ms}},
		"a renewal":        {script{changes: []change{{10 * ms, with(wifi)}, {20 * ms, with(home)}}}, nil},
		"never quiet":      {script{changes: storm}, []time.Duration{1010 * ms}},
		"interrupted dump": {script{changes: []change{{10 * ms, with(cafe)}}, unstableUntil: 2 * time.Second}, []time.Duration{2010 * ms}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				host := &c.script
				host.start = time.Now()
				var got []time.Duration
				err := follow(host, func(Event) { got = append(got, time.Since(host.start)) })
				if !errors.Is(err, io.EOF) || !slices.Equal(got, c.want) {
					t.Errorf("reports at %v, then %v; want %v, then the host's error", got, err, c.want)
				}
				if most := 1 + int(time.Since(host.start)/quietPeriod); host.dumps > most {
					t.Errorf("%d dumps, want at most %d", host.dumps, most)
				}
			})
		})
	}
}
