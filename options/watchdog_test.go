package options

import (
	"testing"
	"time"
)

func TestWatchdogDeadline(t *testing.T) {
	const s = time.Second
	adopted, explicit := Timeouts{Adopted: 100 * s, RTO: s}, Timeouts{Explicit: 100 * s, RTO: s}
	for name, c := range map[string]struct {
		p      Timeouts
		events func(*Watchdog, Timeouts)
		want   time.Duration
	}{
		"idle":              {adopted, func(w *Watchdog, _ Timeouts) { w.Heard(s) }, never},
		"no timeout":        {Timeouts{RTO: s}, func(w *Watchdog, _ Timeouts) { w.Sent(s) }, never},
		"endless timeout":   {Timeouts{Explicit: never}, func(w *Watchdog, _ Timeouts) { w.Sent(s) }, never},
		"first send counts": {adopted, func(w *Watchdog, _ Timeouts) { w.Sent(s); w.Sent(5 * s) }, 101 * s},
		"mere talk":         {adopted, func(w *Watchdog, _ Timeouts) { w.Sent(s); w.Heard(5 * s) }, 101 * s},
		"progress":          {adopted, func(w *Watchdog, _ Timeouts) { w.Sent(s); w.Progressed(5*s, true) }, 105 * s},
		"all acknowledged":  {adopted, func(w *Watchdog, _ Timeouts) { w.Sent(s); w.Progressed(5*s, false) }, never},

		"zero window":           {adopted, func(w *Watchdog, p Timeouts) { w.Sent(s); w.HeardZeroWindow(p) }, never},
		"zero window, explicit": {explicit, func(w *Watchdog, p Timeouts) { w.Sent(s); w.HeardZeroWindow(p) }, 101 * s},

		"probes left":             {adopted, func(w *Watchdog, p Timeouts) { w.Heard(s); w.KeepaliveExpired(p, 2, 3) }, never},
		"probes left, explicit":   {explicit, func(w *Watchdog, p Timeouts) { w.Heard(s); w.KeepaliveExpired(p, 1, 3) }, 101 * s},
		"probes used up":          {adopted, func(w *Watchdog, p Timeouts) { w.Heard(s); w.KeepaliveExpired(p, 3, 3) }, 101 * s},
		"no probe yet, explicit":  {explicit, func(w *Watchdog, p Timeouts) { w.KeepaliveExpired(p, 0, 3) }, never},
		"probes used up, busy":    {adopted, func(w *Watchdog, p Timeouts) { w.Sent(s); w.KeepaliveExpired(p, 3, 3) }, 101 * s},
		"retries, for data":       {Timeouts{Retries: 9 * s}, func(w *Watchdog, _ Timeouts) { w.Sent(s) }, 10 * s},
		"retries, not for probes": {Timeouts{Retries: 9 * s}, func(w *Watchdog, _ Timeouts) { w.KeepaliveExpired(adopted, 3, 3) }, never},
		"probe answered":          {adopted, func(w *Watchdog, p Timeouts) { w.KeepaliveExpired(p, 3, 3); w.Heard(s) }, never},
		"keep-alive off":          {adopted, func(w *Watchdog, p Timeouts) { w.KeepaliveExpired(p, 3, 3); w.KeepaliveStopped() }, never},
		"keep-alive off, busy":    {adopted, func(w *Watchdog, _ Timeouts) { w.Sent(s); w.KeepaliveStopped() }, 101 * s},
	} {
		var w Watchdog
		c.events(&w, c.p)
		if got := w.Deadline(c.p); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestWatchdogAllowsOneFinalRetryForEachDeadline(t *testing.T) {
	var w Watchdog
	if next := w.Next(Timeouts{RTO: time.Second}); next != never {
		t.Errorf("with no deadline there is a retry at %v", next)
	}
	w.Sent(0)
	for _, timeout := range []time.Duration{time.Minute, time.Hour} {
		p, at := Timeouts{Adopted: timeout, RTO: time.Second}, timeout-time.Second
		if w.Next(p) != at || w.TakeFinalRetry(at-1, p) || !w.TakeFinalRetry(at, p) {
			t.Errorf("the final retry is not at %v", at)
		}
		if w.TakeFinalRetry(timeout, p) || w.Next(p) != timeout {
			t.Errorf("something other than the deadline follows the final retry at %v", at)
		}
		w.Extended()
	}
}
