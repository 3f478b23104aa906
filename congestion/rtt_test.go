package congestion

import (
	"testing"
	"time"
)

func TestRTTFollowsRFC6298(t *testing.T) {
	d := newDriver(t, nil)
	d.write(1)
	d.wait(180 * time.Millisecond)
	d.ack(1, echo(0, 0))
	expect(t, "SRTT", d.Status().RTT, 110*time.Millisecond)
	expect(t, "RTTVAR", d.Status().RTTVar, 57500*time.Microsecond)
	expect(t, "RTO", d.Status().RTO, 340*time.Millisecond)
}

// RFC 6298, 3.
func TestResendGivesASampleOnlyByItsTimestamp(t *testing.T) {
	for timestamps, want := range map[bool]time.Duration{true: 110 * time.Millisecond, false: roundTrip} {
		d := newDriver(t, func(c *Config) { c.Timestamps = timestamps })
		d.write(1)
		d.waitForTimeout()
		d.wait(180 * time.Millisecond)
		d.ack(1, echo(0, 1))
		expect(t, "SRTT", d.Status().RTT, want)
		expect(t, "the end of the back-off", d.Status().RTO == d.BaseRTO(), timestamps)
	}
}

// RFC 6298, 2.1 and 5.7.
func TestFirstRTODependsOnTheHandshake(t *testing.T) {
	for _, c := range []struct {
		resent   bool
		rtt, rto time.Duration
	}{
		{false, 0, time.Second}, {true, 0, 3 * time.Second}, {true, roundTrip, 3 * roundTrip},
		{true, longestRoundTrip, 3 * time.Second}, {false, longestRoundTrip, 3 * longestRoundTrip},
	} {
		d := newDriver(t, nil)
		d.Init(Config{MaxRTO: time.Minute, SYNResent: c.resent}, firstSeq, c.rtt)
		expect(t, "RTO", d.BaseRTO(), c.rto)
		d.write(1)
		d.wait(roundTrip / 2)
		d.ack(1)
		expect(t, "SRTT is the first sample from data", d.Status().RTT == roundTrip/2, c.resent || c.rtt == 0)
	}
}
