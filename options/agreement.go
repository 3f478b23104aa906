package options

import "time"

// Agreement is the part of an [Exchange] that the peer relies on, and so must
// outlast a checkpoint. Its JSON names are a stored format.
type Agreement struct {
	// Remote is REMOTE_UTO.
	Remote time.Duration `json:"remote_ns,omitzero"`
	// Negotiated says that both ends offered LMDR. The rest is its counters.
	Negotiated bool  `json:"lmdr,omitzero"`
	Counter    uint8 `json:"counter,omitzero"`
	Echoed     uint8 `json:"echoed,omitzero"`
	Peer       uint8 `json:"peer_counter,omitzero"`
	Role       uint8 `json:"role,omitzero"`
	Leads      bool  `json:"leads,omitzero"`
	Deferred   bool  `json:"deferred,omitzero"`
}

// Agreement returns what a checkpoint keeps, apart from the settings.
func (x *Exchange) Agreement() Agreement {
	c := x.counters
	return Agreement{x.remote, x.negotiated, uint8(c.local), uint8(c.echoed), uint8(c.remote), uint8(c.role), c.leads, c.deferred}
}

// Restore loads a. Call [Exchange.Configure] first: it makes the UTO value due
// again, in case the last change had not reached the peer.
func (x *Exchange) Restore(a Agreement) {
	x.remote, x.negotiated = a.Remote, a.Negotiated
	x.counters = counters{
		local:       counter(a.Counter) & counterMask,
		echoed:      counter(a.Echoed) & counterMask,
		remote:      counter(a.Peer) & counterMask,
		role:        role(a.Role),
		leads:       a.Leads,
		deferred:    a.Deferred,
		ignoreLimit: minIgnoreLimit,
	}
}
