package congestion

import (
	"testing"
	"time"
)

func (d *driver) moved() {
	d.Moved(d.now)
	d.Transmit(d.now, d)
}

func TestMoveOffABusyPathSendsItsLastPacketALittleLater(t *testing.T) {
	d := newDriver(t, nil)
	d.fillWindow(100)
	d.moved()
	expect(t, "packets at once", len(d.sent), initialWindow-1)
	d.wait(roundTrip / 2)
	expect(t, "packets in all", len(d.sent), initialWindow)
}

func TestMoveStartsAsANewConnection(t *testing.T) {
	d := newDriver(t, nil)
	d.fillWindow(100)
	d.moved()
	d.wait(roundTrip / 2)
	expect(t, "status", d.Status(), Status{Cwnd: 10, Ssthresh: unbounded, InFlight: 10, RTO: time.Second})
	expect(t, "packets on the new path", len(d.sent), initialWindow)
}

func TestStaleAcksEarnNothing(t *testing.T) {
	d := newDriver(t, nil)
	oldest := d.fillWindow(100)
	d.moved()
	d.wait(roundTrip / 2)
	d.sent = nil
	for packet := oldest; packet < oldest+100; packet++ {
		d.wait(time.Millisecond)
		d.ack(packet+1, echo(packet, 0))
	}
	d.expectSent()
	expect(t, "status", d.Status(), Status{Cwnd: 10, Ssthresh: unbounded, InFlight: 10, RTO: time.Second})
}

func TestStaleAckOfAResendReleasesNothing(t *testing.T) {
	d := newDriver(t, nil)
	oldest := d.fillWindow(100)
	d.waitForTimeout()
	d.wait(2 * roundTrip)
	d.moved()
	d.sent = nil
	d.ack(oldest+10, echo(oldest, 0))
	d.expectSent()
	expect(t, "undos", d.counters.Undos, 0)

	d.ack(oldest+10, sack(oldest, oldest+1)) // may be the old path's resend
	d.expectSent()
	d.ack(oldest+10, sack(oldest+1, oldest+2))
	expect(t, "packets sent once the new path answers", len(d.sent), initialWindow)
}

func TestOldPathLossIsResentInSlowStart(t *testing.T) {
	d := newDriver(t, nil)
	oldest := d.fillWindow(100)
	firstNew := len(d.stamps)
	d.moved()
	d.sent = nil
	d.wait(2 * roundTrip)
	d.ack(oldest, sack(firstNew, firstNew+1))
	d.expectSent(oldest, oldest+1, oldest+2) // the first is the rest of the initial window
	expect(t, "ssthresh", d.Status().Ssthresh, unbounded)
}

func TestMovesInQuickSuccessionShareOneInitialWindow(t *testing.T) {
	d := newDriver(t, nil)
	d.fillWindow(100)
	for range 50 {
		d.moved()
		d.wait(time.Millisecond)
	}
	expect(t, "packets on the new path", len(d.sent), initialWindow)
	d.wait(3 * roundTrip)
	expect(t, "packets sent once the first have gone unanswered", len(d.sent), 2*initialWindow)
}
