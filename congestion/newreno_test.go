package congestion

import "testing"

func withoutSACK(c *Config) { c.SACK, c.Timestamps, c.Eifel = false, false, EifelOff }

// RFC 3042, 2.
func TestDuplicateAckStandsForOnePacketUntilTheHoleIsFilled(t *testing.T) {
	d := newDriver(t, withoutSACK)
	d.write(100)
	d.wait(roundTrip)
	d.sent = nil
	d.OnAck(d.now, &Ack{Cumulative: seqOf(0)}) // it carries data, and so is no duplicate
	d.write(0)
	d.expectSent()
	d.ack(0)
	d.ack(0)
	d.expectSent(10, 11)
	d.unsent = 0
	d.ack(3)
	expect(t, "packets in flight", d.Status().InFlight, 9)
	expect(t, "resends", d.resends(), 0)
}

// RFC 6582, 3.2, step 3.
func TestPartialAckCountsOnlyWhatDuplicatesHaveNot(t *testing.T) {
	d := newDriver(t, withoutSACK)
	d.write(10)
	d.wait(roundTrip)
	for range 8 { // all arrive but 0 and 5
		d.ack(0)
	}
	expect(t, "packets in flight", d.Status().InFlight, 2)
	d.wait(roundTrip)
	d.sent = nil
	d.ack(5)
	d.expectSent(5)
	expect(t, "packets in flight after the partial ACK", d.Status().InFlight, 1)
	for range 5 {
		d.ack(5)
	}
	d.expectSent()
	expect(t, "packets in flight after too many duplicates", d.Status().InFlight, 1)
	d.ack(10)
	expect(t, "fast recovery", d.Status().InFastRecovery, false)
}

// RFC 6582, 4.
func TestDuplicatesOfATimeoutsResendsStartNoRecovery(t *testing.T) {
	for acked, want := range map[int]uint32{10: 0, 11: 1} {
		d := stall(t, withoutSACK)
		d.unsent = 100
		d.ack(10)
		for range 1 + dupThreshold {
			d.ack(acked)
		}
		expect(t, "fast recoveries", d.Counters().FastRecoveries, want)
	}
}
