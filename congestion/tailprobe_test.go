package congestion

import (
	"testing"
)

// RFC 8985, 7.2 and 7.3.
func TestOneTailProbeGoesAndPrefersNewData(t *testing.T) {
	for _, c := range []struct {
		change  func(*Config)
		packets int
		want    []int
	}{
		{nil, 10, []int{9}}, {nil, 20, []int{10}}, {nil, 1, nil},
		{func(c *Config) { c.SACK = false }, 10, nil}, {func(c *Config) { c.NoRACK = true }, 10, nil},
	} {
		d := newDriver(t, c.change)
		d.write(c.packets)
		d.sent = nil
		d.wait(2*roundTrip - 1)
		d.expectSent()
		d.wait(roundTrip)
		d.expectSent(c.want...)
		d.waitForTimeout()
		d.expectSent(0)
	}
}

// RFC 8985, 7.4.
func TestTailProbeIsALossUnlessTheOriginalArrived(t *testing.T) {
	for name, c := range map[string]struct {
		mode   EifelMode
		answer func(*driver)
		losses uint32
	}{
		"the probe's echo":    {EifelRespond, func(d *driver) { d.ack(4, echo(3, 1)) }, 1},
		"the original's echo": {EifelRespond, func(d *driver) { d.ack(4, echo(3, 0)) }, 0},
		"a DSACK":             {EifelRespond, func(d *driver) { d.ack(4, sack(3, 4)) }, 0},
		"another DSACK":       {EifelRespond, func(d *driver) { d.ack(4); d.ack(4, sack(1, 2)) }, 1},
		"a duplicate ACK":     {EifelRespond, func(d *driver) { d.ack(4); d.ack(4) }, 0},
		"an early duplicate":  {EifelRespond, func(d *driver) { d.ack(0); d.ack(4) }, 1},
		"an untrusted DSACK":  {EifelSafe, func(d *driver) { d.ack(4, sack(3, 4)) }, 1},
	} {
		d := newDriver(t, func(config *Config) { config.Eifel = c.mode })
		d.write(4)
		d.wait(3 * roundTrip)
		c.answer(d)
		expect(t, name+": losses before later data", d.Counters().TailProbeRecoveries, 0)
		d.write(2)
		d.wait(roundTrip)
		d.ack(5)
		d.ack(6)
		expect(t, name+": losses", d.Counters().TailProbeRecoveries, c.losses)
		expect(t, name+": reduction", d.Status().Ssthresh != unbounded, c.losses > 0)
	}
}
