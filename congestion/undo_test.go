package congestion

import (
	"testing"
	"time"
)

// stall sends ten packets and no more, and lets the timer expire on them.
func stall(t *testing.T, change func(*Config)) *driver {
	d := newDriver(t, change)
	d.write(10)
	d.waitForTimeout()
	d.wait(50 * time.Millisecond)
	d.sent = nil
	return d
}

func TestUndoOfATimeoutFollowsRFC4015(t *testing.T) {
	d := stall(t, nil)
	d.unsent = 100
	d.ack(2, echo(0, 0))
	d.expectSent(10, 11)
	expect(t, "cwnd, as FlightSize + bytes_acked", d.Status().Cwnd, 8+2)
	expect(t, "ssthresh, as pipe_prev", d.Status().Ssthresh, unbounded)
	expect(t, "SpuriousRecovery", d.counters.SpuriousRecovery, spuriousTimeout)
}

func TestTimerAdaptsAtTheFirstSampleFromNewData(t *testing.T) {
	for sample, want := range map[time.Duration][2]time.Duration{
		40 * time.Millisecond:  {roundTrip + 2*granularity, roundTrip / 2},
		160 * time.Millisecond: {160 * time.Millisecond, 80 * time.Millisecond},
	} {
		d := stall(t, nil)
		d.unsent = 1
		d.ack(2, echo(0, 0))
		d.ack(10, echo(2, 0))
		expect(t, "SRTT after ACKs of old data", d.Status().RTT, roundTrip)
		d.wait(sample)
		d.ack(11, echo(10, 0))
		expect(t, "SRTT and RTTVAR", [2]time.Duration{d.Status().RTT, d.Status().RTTVar}, want)
	}
}

func TestNeededTimeoutResendsInSlowStart(t *testing.T) {
	d := stall(t, nil)
	d.wait(50 * time.Millisecond)
	d.ack(1, echo(0, 1))
	d.expectSent(1, 2)
	expect(t, "ssthresh", d.Status().Ssthresh, 7)
	expect(t, "undos", d.counters.Undos, 0)
}

func TestDetectModeOnlyCounts(t *testing.T) {
	d := stall(t, func(c *Config) { c.Eifel = EifelDetect })
	d.ack(1, echo(0, 0))
	expect(t, "spurious timeouts", d.counters.SpuriousTimeouts, 1)
	expect(t, "ssthresh", d.Status().Ssthresh, 7)
}

func TestFRTOUndoesWithoutTimestamps(t *testing.T) {
	for _, withSACK := range []bool{true, false} {
		d := stall(t, func(c *Config) { c.Timestamps, c.SACK = false, withSACK })
		d.unsent = 100
		d.wait(roundTrip)
		d.ack(1)
		d.expectSent(10, 11)
		resends := d.resends()
		d.ack(2)
		expect(t, "undos", d.counters.Undos, 1)
		expect(t, "resends", d.resends(), resends)
		expect(t, "Eifel's count", d.counters.SpuriousTimeouts, 0)
	}
}

func TestFRTOFallsBackWhenOnlyNewDataArrives(t *testing.T) {
	d := stall(t, func(c *Config) { c.Timestamps = false })
	d.unsent = 100
	d.wait(roundTrip)
	d.ack(1)
	d.expectSent(10, 11)
	d.wait(roundTrip)
	d.ack(1, sack(10, 11))
	d.expectSent(1, 2)
	expect(t, "undos", d.counters.Undos, 0)
}

// overtake has three packets pass the oldest, which draws a fast retransmit.
func overtake(t *testing.T, change func(*Config)) (d *driver, late int) {
	d = newDriver(t, change)
	late = d.fillWindow(40)
	d.wait(roundTrip)
	for end := late + 2; end <= late+4; end++ {
		d.ack(late, sack(late+1, end))
	}
	expect(t, "resends", d.resends(), 1)
	return d, late
}

func TestUndoOfAFastRetransmitDoesNotBurst(t *testing.T) {
	d, late := overtake(t, nil)
	d.sent = nil
	d.ack(late+4, echo(late, 0))
	expect(t, "SpuriousRecovery, as dupacks+1", d.counters.SpuriousRecovery, 4)
	expect(t, "ssthresh", d.Status().Ssthresh, unbounded)
	expect(t, "CUBIC's plateau", d.Detail().CubicWMax, 0)
	if len(d.sent) > initialWindow {
		t.Errorf("the undo released %d packets at once", len(d.sent))
	}
}

func TestDSACKUndoesLate(t *testing.T) {
	for mode, want := range map[EifelMode]uint32{EifelRespond: 1, EifelSafe: 0, EifelDetect: 0, EifelOff: 0} {
		d, late := overtake(t, func(c *Config) { c.Timestamps, c.Eifel = false, mode })
		d.ack(late + 4)
		expect(t, "undos before the DSACK", d.counters.Undos, 0)
		d.ack(late+4, sack(late, late+1))
		expect(t, mode.String()+": undos", d.counters.Undos, want)
	}
}

func TestDuplicationByTheNetworkVoidsDSACKs(t *testing.T) {
	d, late := overtake(t, func(c *Config) { c.Timestamps = false })
	d.ack(late+4, sack(late+1, late+2))
	d.ack(late+4, sack(late, late+1))
	expect(t, "undos", d.counters.Undos, 0)
}

func TestSACKBetweenTwoTimeoutsDoesNotRestartEifel(t *testing.T) {
	d := stall(t, nil)
	d.ack(0, sack(1, 2))
	d.waitForTimeout()
	d.ack(2, echo(0, 0))
	expect(t, "spurious timeouts", d.counters.SpuriousTimeouts, 1)
	expect(t, "ssthresh", d.Status().Ssthresh, unbounded)
}
