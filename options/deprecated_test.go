package options

import (
	"testing"
	"time"
)

func TestDeprecatedNamesStillWork(t *testing.T) {
	var w Watchdog
	p := Patience{Adopted: time.Minute, RTO: time.Second}
	if !w.KeepaliveDue(p, 3, 3) || w.LastCall(0, p) || !w.LastCall(time.Minute, p) || w.LastCall(time.Minute, p) {
		t.Errorf("unanswered keep-alives do not lead to one final retry: %+v", w)
	}
	var x Exchange
	x.Configure(utoOn, LMDR{})
	x.TimedOut()
	x.TimedOut()
	if x.RidesOnData() || letters(x.Append(nil, Segment{Courier: true})) != "U" {
		t.Errorf("the fallback does not move UTO to an option ACK: %+v", x)
	}
}
