package population

import (
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

func TestNoPathOfASampleFallsFarBelowItsCapacity(t *testing.T) {
	const paths = 40
	for seed, left := uint64(1), paths; left > 0; seed++ {
		p := Draw(seed)
		if p.Up.Rate > 10*emulator.Mbit { // Processor time grows with the rate.
			continue
		}
		left--
		r, err := p.Alone()
		if used := r.Goodput / p.Capacity(); err != nil || used < 0.9 {
			t.Errorf("seed %d (%v) gets %.2f of its capacity: %v", seed, p, used, err)
		}
	}
}

func TestBusyHostLeavesAShortPathIdle(t *testing.T) {
	p := Path{Config: emulator.Symmetric(2*emulator.Mbit, 10*time.Millisecond, 20*time.Millisecond), Late: time.Second}
	r, err := p.Alone()
	// The host is held for a third of the time.
	if used := r.Goodput / p.Capacity(); err != nil || used < 0.3 || used > 0.85 {
		t.Errorf("it gets %.2f of the capacity: %v", used, err)
	}
}
