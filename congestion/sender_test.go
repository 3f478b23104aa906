package congestion

import (
	"testing"
)

func TestChangeOfAlgorithmKeepsTheWindow(t *testing.T) {
	d := newDriver(t, nil)
	lost := d.fillWindow(40)
	before := d.Status()
	for _, a := range []Algorithm{Reno, Cubic, Reno} {
		d.Choose(a, EifelRespond)
		expect(t, "status", d.Status(), before)
	}
	d.wait(roundTrip)
	d.ack(lost, sack(lost+1, lost+4))
	expect(t, "ssthresh, as Reno sets it", d.Status().Ssthresh, (before.Cwnd+1)/2)
}

func TestOnlyARealChoiceForgoesAnUndo(t *testing.T) {
	for _, c := range []struct {
		algorithm Algorithm
		mode      EifelMode
		undos     uint32
	}{{Cubic, EifelRespond, 1}, {Reno, EifelRespond, 0}, {Cubic, EifelOff, 0}} {
		d, late := overtake(t, nil)
		d.Choose(c.algorithm, c.mode)
		expect(t, "fast recovery", d.Status().InFastRecovery, c.algorithm == Cubic)
		d.ack(late+4, echo(late, 0))
		expect(t, "undos", d.Counters().Undos, c.undos)
	}
}
