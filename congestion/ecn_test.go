package congestion

import (
	"testing"
	"time"
)

func TestMarkIsAcknowledgedAtOnce(t *testing.T) {
	const now = time.Second
	for _, marked := range []bool{false, true} {
		a := Acker{thinUntil: Never, ackedAt: now}
		if marked {
			a.OnMark()
		}
		a.OnData(now, roundTrip, 1)
		if atOnce := a.Deadline() == now; atOnce != marked {
			t.Errorf("with marked %t, the ACK is due at %v", marked, a.Deadline())
		}
	}
}

// The checkpoint may have come between a response and its CWR, so the peer may still echo.
func TestRestoredSenderEndsAnOldEcho(t *testing.T) {
	d := newDriver(t, func(c *Config) { c.ECN = true })
	d.Restore(d.now, firstSeq, mss, Counters{Marks: 3})
	d.OnAck(d.now, &Ack{Cumulative: firstSeq, ECE: true})
	if !d.CWRDue() || d.Counters().Marks != 3 {
		t.Errorf("CWR is due: %t, after %d marks", d.CWRDue(), d.Counters().Marks)
	}
}
