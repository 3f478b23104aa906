package options

import (
	"cmp"
	"time"
)

// dontCare is zero seconds (draft -03, section 3.4). Zero minutes is reserved.
const dontCare utoField = 0

func (u UTO) advertise() time.Duration {
	if u.DontCare {
		return 0
	}
	return cmp.Or(u.Advertise, defaultAdvertise)
}

func (u UTO) field() utoField { return encodeUTO(u.advertise()) }

// Advertised returns ADV_UTO as the peer reads it, or zero if UTO is off.
func (u UTO) Advertised() time.Duration {
	if !u.Enabled {
		return 0
	}
	return u.field().duration()
}

// Limits returns L_LIMIT and U_LIMIT, with the defaults filled in.
func (u UTO) Limits() (lower, upper time.Duration) {
	upper = cmp.Or(u.Max, max(defaultMax, u.Min))
	return cmp.Or(u.Min, min(defaultMin, upper)), upper
}

// Timeout is USER_TIMEOUT by the rule of RFC 5482, 3.1, or zero if UTO is off.
func (u UTO) Timeout(remote time.Duration) time.Duration {
	if !u.Enabled {
		return 0
	}
	if u.Fixed {
		remote = 0
	}
	lower, upper := u.Limits()
	return min(upper, max(u.advertise(), remote, lower))
}

// Timeouts holds what decides how long a connection waits through an outage.
type Timeouts struct {
	// Explicit is the application's own timeout, or zero.
	Explicit time.Duration
	// Adopted is USER_TIMEOUT as UTO computed it, or zero.
	Adopted time.Duration
	// RTO is the retransmission timeout before back-off. With back-off, the user
	// timeout would keep growing during an outage.
	RTO time.Duration
	// Retries is how long resends go on if there is no timeout, or zero for ever.
	Retries time.Duration
}

// Timeout returns the user timeout in force, or zero if there is none. It is at
// least 1.5 RTO, because it must allow one retransmission (RFC 5482, 3.1).
func (t Timeouts) Timeout() time.Duration {
	timeout := cmp.Or(t.Explicit, t.Adopted)
	if timeout == 0 {
		return 0
	}
	return max(timeout, t.RTO+t.RTO/2)
}
