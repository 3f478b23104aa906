package roam

import (
	"math"
	"strings"
	"testing"
	"time"
)

func TestOnlySamplesInTheIntervalCount(t *testing.T) {
	var s samples
	s.collect(strings.NewReader("999999999 7000000\n1250000000 250000\n2500000000 500000\n3000000000 9000000\n"))
	if got := s.megabits(time.Unix(1, 0), 2*time.Second); got != 3 {
		t.Errorf("the rate is %v Mbit/s, want 3", got)
	}
	if got := s.next(time.Unix(1, 0)); got != 0.25 {
		t.Errorf("the next data came after %v s, want 0.25", got)
	}
	if got := s.next(time.Unix(4, 0)); !math.IsInf(got, 1) {
		t.Errorf("data came %v s after the last", got)
	}
}

func TestTallyKeepsTheMoverApart(t *testing.T) {
	got, err := tallyOf([]byte(`[
		{"remote": "10.77.0.2:1", "state": "ESTABLISHED", "retransmits": 9, "lmdr": {"local_moves": 1, "remote_moves": 1}},
		{"remote": "10.77.0.3:1", "state": "ESTABLISHED", "retransmits": 2, "lmdr": {"remote_moves": 1}},
		{"remote": "10.77.0.4:1", "state": "ESTABLISHED", "retransmits": 3},
		{"remote": "10.77.0.4:2", "state": "TIME-WAIT"}]`))
	if want := (tally{conns: 3, moverMoved: 1, othersMoved: 1, othersResent: 5}); got != want || err != nil {
		t.Errorf("got %+v and %v, want %+v", got, err, want)
	}
}
