package congestion

import (
	"testing"
	"time"
)

// backedOff lets the timer expire so many times on a full window.
func backedOff(t *testing.T, timeouts int) *driver {
	d := newDriver(t, nil)
	d.write(10)
	for range timeouts {
		d.waitForTimeout()
	}
	d.sent = nil
	return d
}

// RFC 6298, 5.5.
func TestEachTimeoutDoublesTheRTO(t *testing.T) {
	for _, n := range []int{1, 2, 8, 9, 256} {
		d := backedOff(t, n)
		expect(t, "time to the next timeout", d.Deadline()-d.now, min(3*roundTrip<<min(n, 9), 2*time.Minute))
		expect(t, "consecutive timeouts", d.ConsecutiveTimeouts(), n)
		d.HeardZeroWindow()
		expect(t, "timeouts once a probe is answered", d.ConsecutiveTimeouts(), 1)
		d.ack(1)
		expect(t, "timeouts after progress", d.ConsecutiveTimeouts(), 0)
	}
}

func TestOnlyALinkUpResendsWithoutATimeout(t *testing.T) {
	for timeouts := range 2 {
		for _, event := range []func(*Sender){(*Sender).Heard, (*Sender).Retry} {
			d := backedOff(t, timeouts)
			event(&d.Sender)
			d.write(0)
			expect(t, "resends", len(d.sent), timeouts)
		}
		d := backedOff(t, timeouts)
		d.LinkUp()
		d.write(0)
		d.expectSent(0)
	}
}

func TestOnlyTheFirstCutOfTheBackoffIsDeep(t *testing.T) {
	d := backedOff(t, 9)
	for _, want := range []time.Duration{1200 * time.Millisecond, 9600 * time.Millisecond} {
		d.Heard()
		expect(t, "RTO", d.Status().RTO, want)
		for range 9 {
			d.waitForTimeout()
		}
	}
	d.LinkUp()
	expect(t, "RTO after a link-up", d.Status().RTO, 1200*time.Millisecond)
}
