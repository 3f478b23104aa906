package options

import "time"

// Patience is the former name of [Timeouts].
//
// Deprecated: Use [Timeouts].
type Patience = Timeouts

// RidesOnData is the opposite of [Exchange.InFallback].
//
// Deprecated: Use [Exchange.InFallback].
func (x *Exchange) RidesOnData() bool { return !x.InFallback() }

// KeepaliveDue is the former name of [Watchdog.KeepaliveExpired].
//
// Deprecated: Use [Watchdog.KeepaliveExpired].
func (w *Watchdog) KeepaliveDue(t Timeouts, unanswered, allowed int) bool {
	return w.KeepaliveExpired(t, unanswered, allowed)
}

// LastCall is the former name of [Watchdog.TakeFinalRetry].
//
// Deprecated: Use [Watchdog.TakeFinalRetry].
func (w *Watchdog) LastCall(now time.Duration, t Timeouts) bool { return w.TakeFinalRetry(now, t) }
