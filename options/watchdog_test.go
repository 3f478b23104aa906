package options

import (
	"testing"
	"time"
)

func TestWatchdogDeadline(t *testing.T) {
	const s = time.Second
	adopted, explicit := Patience{Adopted: 100 * s, RTO: s}, Patience{Explicit: 100 * s, RTO: s}
	for name, c := range map[string]struct {
		p      Patience
		events func(*Watchdog, Patience)
		want   time.Duration
	}{
		"idle":              {adopted, func(w *Watchdog, _ Patience) { w.Heard(s) }, never},
		"no timeout":        {Patience{RTO: s}, func(w *Watchdog, _ Patience) { w.Sent(s) }, never},
		"endless timeout":   {Patience{Explicit: never}, func(w *Watchdog, _ Patience) { w.Sent(s) }, never},
		"first send counts": {adopted, func(w *Watchdog, _ Patience) { w.Sent(s); w.Sent(5 * s) }, 101 * s},
		"mere talk":         {adopted, func(w *Watchdog, _ Patience) { w.Sent(s); w.Heard(5 * s) }, 101 * s},
		"progress":          {adopted, func(w *Watchdog, _ Patience) { w.Sent(s); w.Progressed(5*s, true) }, 105 * s},
		"all acknowledged":  {adopted, func(w *Watchdog, _ Patience) { w.Sent(s); w.Progressed(5*s, false) }, never},

		"zero window":           {adopted, func(w *Watchdog, p Patience) { w.Sent(s); w.HeardZeroWindow(p) }, never},
		"zero window, explicit": {explicit, func(w *Watchdog, p Patience) { w.Sent(s); w.HeardZeroWindow(p) }, 101 * s},

		"probes left":           {adopted, func(w *Watchdog, p Patience) { w.Heard(s); w.KeepaliveDue(p, 2, 3) }, never},
		"probes left, explicit": {explicit, func(w *Watchdog, p Patience) { w.Heard(s); w.KeepaliveDue(p, 1, 3) }, 101 * s},
		"probes used up":        {adopted, func(w *Watchdog, p Patience) { w.Heard(s); w.KeepaliveDue(p, 3, 3) }, 101 * s},
		"probe answered":        {adopted, func(w *Watchdog, p Patience) { w.KeepaliveDue(p, 3, 3); w.Heard(s) }, never},
		"keep-alive off":        {adopted, func(w *Watchdog, p Patience) { w.KeepaliveDue(p, 3, 3); w.KeepaliveStopped() }, never},
		"keep-alive off, busy":  {adopted, func(w *Watchdog, _ Patience) { w.Sent(s); w.KeepaliveStopped() }, 101 * s},
	} {
		var w Watchdog
		c.events(&w, c.p)
		if got := w.Deadline(c.p); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestWatchdogMakesOneLastCallForEachDeadline(t *testing.T) {
	var w Watchdog
	w.Sent(0)
	for _, timeout := range []time.Duration{time.Minute, time.Hour} {
		p, at := Patience{Adopted: timeout, RTO: time.Second}, timeout-time.Second
		if w.Next(p) != at || w.LastCall(at-1, p) || !w.LastCall(at, p) {
			t.Errorf("the last call is not at %v", at)
		}
		if w.LastCall(at, p) || w.Next(p) != timeout {
			t.Errorf("something other than the deadline follows the last call at %v", at)
		}
		w.Extended()
	}
}
