package sim

import (
	"slices"
	"testing"
	"time"
)

func TestTimersStopResetAndKeepTheirOrder(t *testing.T) {
	var (
		n     Net
		fired []string
	)
	c := &clock{scheduler: &n.scheduler}
	note := func(name string) func() { return func() { fired = append(fired, name+" "+n.Now().String()) } }
	moved := c.AfterFunc(ms, note("moved"))
	stopped := c.AfterFunc(2*ms, note("stopped"))
	c.AfterFunc(3*ms, note("first"))
	n.At(3*ms, note("second"))
	moved.Reset(4 * ms)
	if !stopped.Stop() || stopped.Stop() {
		t.Error("Stop must report true exactly once")
	}
	n.Run(time.Second)
	moved.Reset(time.Second)
	n.Run(time.Second)
	if want := []string{"first 3ms", "second 3ms", "moved 4ms", "moved 2s"}; !slices.Equal(fired, want) {
		t.Errorf("got %q, want %q", fired, want)
	}
}

func TestCoarseClockNeverShowsATimerEarly(t *testing.T) {
	var n Net
	c := &clock{scheduler: &n.scheduler, uptime: time.Hour, tick: 4 * ms}
	n.Run(7 * ms)
	began := c.NowMonotonic()
	if got := began.Milliseconds(); got != 3600_004 {
		t.Errorf("the clock reads %d ms", got)
	}
	var elapsed time.Duration
	c.AfterFunc(2*ms, func() { elapsed = c.NowMonotonic().Sub(began) })
	n.Run(time.Second)
	if elapsed != 8*ms {
		t.Errorf("the timer saw %v pass, want 8ms", elapsed)
	}
}
