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

func TestPeersMoveWaitsForTheAnswerToOurs(t *testing.T) {
	for since, wait := range map[time.Duration]time.Duration{2 * roundTrip: 6 * roundTrip, roundTrip / 2: 252 * time.Millisecond} {
		for _, answered := range []bool{false, true} {
			d := newDriver(t, nil)
			d.write(1)
			d.wait(roundTrip)
			d.ack(1)
			d.moved()
			d.write(100)
			d.wait(since)
			d.PeerMoved(d.now)
			d.sent = nil
			d.write(0)
			d.wait(wait - since - 1)
			d.expectSent()
			if answered {
				d.ack(11)
				d.wait(roundTrip)
				expect(t, "cwnd, as the move is dropped", d.Status().Cwnd, 2*initialWindow)
			} else {
				d.wait(1)
				expect(t, "packets once the wait is over", len(d.sent), initialWindow)
			}
		}
	}
}

func TestMoveIsActedOnAtOnceUnlessTheLastAwaitsAnAnswer(t *testing.T) {
	for name, before := range map[string]func(*driver){
		"no earlier move":     func(d *driver) { d.write(2) },
		"nothing was sent":    func(d *driver) { d.moved() },
		"the path has spoken": func(d *driver) { d.moved(); d.write(4); d.wait(roundTrip); d.ack(2) },
	} {
		d := newDriver(t, nil)
		before(d)
		d.wait(time.Millisecond)
		d.PeerMoved(d.now)
		expect(t, name+": the status", d.Status(), Status{Cwnd: initialWindow, Ssthresh: unbounded, RTO: time.Second})
		expect(t, name+": the time of the move", d.move.at, d.now)
	}
}

func TestMoveOffAQuietPathSendsAWholeWindowAtOnce(t *testing.T) {
	for flight, silence := range map[int]time.Duration{initialWindow: 0, 40: roundTrip / 2} {
		d := newDriver(t, nil)
		d.fillWindow(flight)
		d.wait(silence)
		d.sent = nil
		d.moved()
		expect(t, "packets at once", len(d.sent), initialWindow)
	}
}

func TestOldPathThatStillDeliversIsWaitedFor(t *testing.T) {
	d := newDriver(t, nil)
	oldest := d.fillWindow(40)
	d.unsent = 0
	d.moved()
	for packet := oldest; packet < oldest+40; packet++ {
		d.wait(roundTrip / 5)
		d.ack(packet+1, echo(packet, 0))
	}
	expect(t, "resends", d.resends(), 0)
}

func TestDuplicateAcksConfirmANewPathWithoutSACK(t *testing.T) {
	d := newDriver(t, func(c *Config) { c.SACK = false })
	d.write(100)
	d.wait(2 * roundTrip)
	d.moved()
	d.ack(10, echo(0, 0))
	d.sent = nil
	d.ack(10)
	d.OnAck(d.now, &Ack{Cumulative: seqOf(10)}) // it carries data, and so is no duplicate
	d.ack(10)
	d.expectSent()
	d.ack(10)
	expect(t, "packets after the third", len(d.sent), initialWindow)
}

// The old path's RTT is 100 ms, so its ACKs are overdue 126 ms after its last packet.
func TestWithoutTimestampsTheTimeTellsWhichPathAnAckCameBy(t *testing.T) {
	for wait, isNew := range map[time.Duration]bool{10 * time.Millisecond: false, roundTrip: true} {
		d := newDriver(t, func(c *Config) { c.Timestamps = false })
		d.write(10)
		d.waitForTimeout()
		d.moved()
		d.wait(wait + 40*time.Millisecond)
		d.ack(1)
		expect(t, "the window has grown", d.Status().Cwnd > initialWindow, isNew)
	}
}

func TestFirstSACKAfterAMoveMayTellOfTheOldPath(t *testing.T) {
	d := newDriver(t, nil)
	d.write(10)
	d.wait(3 * roundTrip / 2)
	d.moved()
	d.wait(roundTrip)
	d.ack(0, sack(5, 6))
	expect(t, "the RTT after the first", d.Status().RTT, 0)
	d.ack(0, sack(5, 6), sack(5, 7))
	expect(t, "the RTT after one with a DSACK", d.Status().RTT, 0)
	d.ack(0, sack(5, 8))
	expect(t, "the RTT after a later one", d.Status().RTT, roundTrip)
}
