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
			if d.ack(lost, sack(lost+1, end)); len(d.sent) > 1 {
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
