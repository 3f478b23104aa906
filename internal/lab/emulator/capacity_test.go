package emulator

import (
	"testing"
	"time"
)

func TestCapacityFollowsThePath(t *testing.T) {
	policed := slow
	policed.Policer = Policer{Rate: 800 * Kbit, BurstTime: time.Second}
	b := newBench(t, slow, 0)
	for _, step := range []struct {
		name  string
		event func() error
		want  int64 // in the next 100 ms
	}{
		{"rate", func() error { return nil }, 100_000},
		{"stall", func() error { b.Stall(30 * ms); return nil }, 70_000},
		{"outage", func() error { b.Outage(150 * ms); return nil }, 0},
		{"policer", func() error { return b.Change(Config{Up: policed}) }, 5000},
		{"trace", func() error { return b.Handover(Config{Up: traced(t, 5*ms, 40*ms)}, 50*ms, Forward) }, 3 * 1500},
		{"stalled trace", func() error { b.Stall(66 * ms); return nil }, 1500},
	} {
		before := b.Up.Capacity()
		if err := step.event(); err != nil {
			t.Fatal(err)
		}
		b.runTo(b.now + 100*ms)
		if got := b.Up.Capacity() - before; got != step.want {
			t.Errorf("%s: the link offered %d bytes, want %d", step.name, got, step.want)
		}
	}
}
