package congestion

import "testing"

func TestRestoreResendsInSlowStart(t *testing.T) {
	d := newDriver(t, nil)
	d.stamps = make([][]Stamp, 30)
	d.Restore(d.now, seqOf(30), mss, Counters{Undos: 2})
	d.write(0)
	d.expectSent(0, 1, 2, 3, 4, 5, 6, 7, 8, 9)
	d.wait(roundTrip)
	d.ack(1)
	d.expectSent(10, 11)
	expect(t, "the undos", d.Counters().Undos, 2)
}
