package congestion

import (
	"testing"
	"time"
)

func TestRecoverySendsInProportionAndEndsAtSsthresh(t *testing.T) {
	for algorithm, want := range map[Algorithm]int{Reno: 20, Cubic: 28} {
		d := newDriver(t, func(c *Config) { c.Algorithm = algorithm })
		lost := d.fillWindow(40)
		d.controller = controllers[algorithm].create(40, 40)
		d.wait(roundTrip)
		for end := lost + 2; end <= lost+40; end++ {
			d.sent = nil
			d.wait(2 * time.Millisecond)
			d.ack(lost, sack(lost+1, end))
			if len(d.sent) > 1 {
				t.Fatalf("one ACK released packets %v", d.sent)
			}
		}
		expect(t, "resends", d.resends(), 1)
		expect(t, "ssthresh", d.Status().Ssthresh, want)
		if flight := d.Status().InFlight; flight < want || flight > want+2 {
			t.Errorf("%d packets are in flight after a round trip, want about %d", flight, want)
		}
	}
}

func TestThirdDuplicateAckResendsWithoutSACK(t *testing.T) {
	d := newDriver(t, func(c *Config) { c.SACK = false })
	d.write(10)
	d.wait(roundTrip)
	d.sent = nil
	d.ack(0)
	d.ack(0)
	d.expectSent()
	d.ack(0)
	d.expectSent(0)
	d.wait(roundTrip)
	d.ack(5, echo(0, 1))
	d.expectSent(5)
}

func TestTailProbeFindsLossBeforeTheTimeout(t *testing.T) {
	d := newDriver(t, nil)
	d.write(4)
	d.sent = nil
	d.wait(2 * roundTrip)
	d.expectSent(3)
	d.wait(roundTrip)
	d.ack(0, sack(3, 4))
	d.wait(roundTrip / 4)
	d.expectSent(0)
	expect(t, "timeouts", d.counters.Timeouts, 0)
}

func TestRenegedDataIsResent(t *testing.T) {
	d := newDriver(t, nil)
	d.write(3)
	d.wait(roundTrip)
	d.ack(0, sack(1, 3))
	d.ack(1)
	d.sent = nil
	d.waitForTimeout()
	d.expectSent(1)
}

func TestBackedOffSenderResendsOnceWhenItHearsThePeer(t *testing.T) {
	d := newDriver(t, nil)
	d.write(1)
	d.wait(time.Hour)
	d.sent = nil
	for range 3 {
		d.Heard()
		d.write(0)
	}
	d.expectSent(0)
}

func TestUnusedWindowDoesNotGrow(t *testing.T) {
	d := newDriver(t, nil)
	for packet := range 100_000 {
		d.write(1)
		d.wait(roundTrip)
		d.ack(packet+1, echo(packet, 0))
	}
	expect(t, "cwnd", d.Status().Cwnd, initialWindow)
}

// RFC 6582, 3.2 and RFC 6675, 5.
func TestRecoveryEndsWhenAllThatWasOutstandingIsAcknowledged(t *testing.T) {
	inFastRecovery := newDriver(t, nil)
	inFastRecovery.write(10)
	inFastRecovery.wait(roundTrip)
	inFastRecovery.ack(0, sack(1, 5))
	for _, d := range []*driver{inFastRecovery, stall(t, nil)} {
		d.wait(roundTrip)
		d.ack(9, echo(0, 1))
		expect(t, "a recovery, one packet short", d.Status().InFastRecovery || d.Status().InTimeoutRecovery, true)
		d.ack(10)
		expect(t, "a recovery", d.Status().InFastRecovery || d.Status().InTimeoutRecovery, false)
	}
}

// RFC 8985, 9.3.
func TestLostResendIsNewCongestionOnlyOnceTheFlightIsDown(t *testing.T) {
	for losses, want := range map[int]uint32{1: 1, 30: 2} {
		f := avoiding(t, Reno, 40)
		first, lostAgain := len(f.stamps), false
		last := first + losses - 1
		f.loses = func(packet int) bool {
			if packet == last && len(f.stamps[packet]) == 2 && !lostAgain {
				lostAgain = true
				return true
			}
			return packet <= last && len(f.stamps[packet]) == 1
		}
		f.run(2 * time.Second)
		expect(t, "resends", f.resends(), losses+1)
		expect(t, "reductions", f.Counters().FastRecoveries, want)
		expect(t, "timeouts", f.Counters().Timeouts, 0)
	}
}

func TestSlowStartAfterATimeoutForgivesOneLoss(t *testing.T) {
	for losses, want := range map[int]uint32{1: 0, 2: 1} {
		f := avoiding(t, Reno, 100)
		f.outage(time.Second / 2)
		f.await("some repairs", 2*time.Second, func() bool { return f.Status().Cwnd == 8 })
		f.loseNext(losses)
		f.run(2 * time.Second)
		expect(t, "fast recoveries", f.Counters().FastRecoveries, want)
	}
}

// RFC 6937, 3.
func TestFlightGrowsBackToSsthreshAfterAHeavyLoss(t *testing.T) {
	f := avoiding(t, Reno, 50)
	f.rate = linkRate / 2 // which spreads the ACKs
	f.run(3 * roundTrip)
	f.loseNext(46)
	f.await("a recovery", time.Second, func() bool { return f.Status().InFastRecovery })
	var most int
	took := f.await("its end", 10*time.Second, func() bool {
		most = max(most, f.Status().InFlight)
		return !f.Status().InFastRecovery
	})
	between(t, "the time for the repair", took, 3*roundTrip, 8*roundTrip)
	between(t, "the most in flight", most, f.Status().Ssthresh-2, f.Status().Ssthresh)
}

// RFC 9002, 6.2.
func TestTailProbeSavesARepairThatIsAllLost(t *testing.T) {
	d := newDriver(t, func(c *Config) { c.MinRTO = time.Second })
	d.write(10)
	d.wait(roundTrip)
	d.ack(0, sack(1, 10))
	d.sent = nil
	d.wait(2 * roundTrip)
	d.expectSent(0)
	expect(t, "timeouts", d.Counters().Timeouts, 0)
}
