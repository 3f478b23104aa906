package congestion

import (
	"testing"
	"time"
)

// RFC 3522, 3.2 to 3.4.
func TestFirstAcceptableAckDecidesWhetherATimeoutWasSpurious(t *testing.T) {
	forged := func(d *driver, a *Ack) { a.Echo, a.HasEcho = d.stamps[0][0]+1, true }
	for name, c := range map[string]struct {
		mode   EifelMode
		answer func(*driver)
		want   uint32
	}{
		"after a duplicate ACK": {EifelRespond, func(d *driver) { d.ack(0, echo(0, 1)); d.ack(1, echo(0, 0)) }, 1},
		"the second ACK":        {EifelRespond, func(d *driver) { d.ack(1, echo(0, 1)); d.ack(2, echo(0, 0)) }, 0},
		"no echo":               {EifelRespond, func(d *driver) { d.ack(1) }, 0},
		"a DSACK":               {EifelRespond, func(d *driver) { d.ack(1, echo(0, 0), sack(0, 1)) }, 0},
		"all data":              {EifelRespond, func(d *driver) { d.ack(10, echo(0, 0)) }, 0},
		"an older echo":         {EifelRespond, func(d *driver) { d.ack(1, forged) }, 1},
		"safe, an older echo":   {EifelSafe, func(d *driver) { d.ack(1, forged) }, 0},
		"safe, the exact echo":  {EifelSafe, func(d *driver) { d.ack(1, echo(0, 0)) }, 1},
		"off":                   {EifelOff, func(d *driver) { d.ack(1, echo(0, 0)) }, 0},
	} {
		d := stall(t, func(config *Config) { config.Eifel = c.mode })
		c.answer(d)
		expect(t, name+": spurious timeouts", d.Counters().SpuriousTimeouts, c.want)
		expect(t, name+": undos", d.Counters().Undos, c.want)
	}
}

// RFC 3522, 3.2, step 2.
func TestRetransmitTSIsTheResendsWhateverWasSentSinceTheHole(t *testing.T) {
	for since := range 9 {
		d := newDriver(t, nil)
		d.write(2)
		d.wait(roundTrip)
		d.ack(0, sack(1, 2))
		d.write(since)
		for d.resends() == 0 {
			d.wait(time.Millisecond)
		}
		expect(t, "RetransmitTS", d.Detail().RetransmitTS, d.stamps[0][1])
	}
}
