package congestion

import (
	"slices"
	"testing"
	"time"
)

// RFC 8985, 6.2, steps 4 and 5.
func TestLossWaitsForTheReorderingWindowOrThreeSACKs(t *testing.T) {
	for _, c := range []struct {
		noRACK bool
		sacked int
		wait   time.Duration
		want   int
	}{
		{false, 2, roundTrip/4 - 1, 0}, {false, 2, roundTrip / 4, 1}, {false, 3, 0, 1},
		{true, 2, roundTrip, 0}, {true, 3, 0, 1},
	} {
		d := newDriver(t, func(config *Config) { config.NoRACK = c.noRACK })
		d.write(10)
		d.wait(roundTrip)
		d.ack(0, sack(1, 1+c.sacked))
		d.wait(c.wait)
		expect(t, "resends", d.resends(), c.want)
		expect(t, "fast recoveries", int(d.Counters().FastRecoveries), c.want)
		expect(t, "fast recovery", d.Status().InFastRecovery, c.want == 1)
		expect(t, "disorder", d.Status().Disorder, c.want == 0)
	}
}

func TestLatePacketWidensTheReorderingWindow(t *testing.T) {
	d := newDriver(t, nil)
	d.write(10)
	d.wait(roundTrip)
	d.ack(0, sack(1, 2))
	expect(t, "reordering", d.Status().Reordering, false)
	d.wait(24 * time.Millisecond)
	d.ack(2)
	expect(t, "reordering", d.Status().Reordering, true)
	expect(t, "disorder", d.Status().Disorder, false)
	d.ack(2, sack(3, 5), sack(6, 8))
	expect(t, "resends", d.resends(), 0)
	detail := d.Detail()
	expect(t, "reordering window", detail.ReorderWindow, 30*time.Millisecond)
	expect(t, "FACK", detail.FACK, seqOf(8))
	if want := []Range{{seqOf(3), seqOf(5)}, {seqOf(6), seqOf(8)}}; !slices.Equal(detail.SACKBlocks, want) {
		t.Errorf("the SACK blocks are %v, want %v", detail.SACKBlocks, want)
	}
}
