package watch

import "slices"

// tracker turns successive snapshots into events.
type tracker [families]lastPath

// lastPath outlives the route, so that the next one can be compared with it
// however long the outage lasts.
type lastPath struct {
	exits []exit
	lost  bool
}

func (t *tracker) update(state snapshot) Event {
	event := nothing
	before := *t
	for f := range families {
		now := state.path(f)
		event = max(event, t[f].update(now))
		// From a network with one family to a network with only the other.
		other := (f + 1) % families
		if now != nil && before[f].exits == nil && before[other].exits != nil &&
			state.path(other) == nil && !slices.ContainsFunc(before[other].exits, now[0].sameLink) {
			event = Moved
		}
	}
	for f := range t {
		// DHCP and router advertisements can be seconds apart. The family
		// that comes up later belongs to the move that was just reported.
		if event == Moved && t[f].lost {
			t[f] = lastPath{}
		}
	}
	return event
}

func (p *lastPath) update(now []exit) Event {
	if now == nil {
		p.lost = true
		return nothing
	}
	old := *p
	*p = lastPath{exits: now}
	if old.exits == nil {
		return LinkUp
	}
	if len(now) != len(old.exits) {
		return Moved
	}
	event := nothing
	kept := slices.Clone(now)
	for i, e := range now {
		at := slices.IndexFunc(old.exits, e.sameExit)
		if at < 0 {
			return Moved
		}
		was := old.exits[at]
		if old.lost || e.link != was.link || e.carrierChanges != was.carrierChanges {
			event = LinkUp
		}
		// A new subnet may come long before the old one goes, or long after.
		if was.subnets != nil {
			kept[i].subnets = was.subnets
		}
	}
	p.exits = kept
	return event
}

// sameLink holds for a renamed interface, and for a replugged USB adapter,
// which comes back under a new index.
func (e exit) sameLink(other exit) bool { return e.link == other.link || e.name == other.name }

// sameExit holds if subnets were only added or removed, but not if one has replaced another.
func (e exit) sameExit(other exit) bool {
	return e.sameLink(other) && e.gateway == other.gateway &&
		(subset(e.subnets, other.subnets) || subset(other.subnets, e.subnets))
}

func subset(some, all []subnet) bool {
	return !slices.ContainsFunc(some, func(s subnet) bool { return !slices.Contains(all, s) })
}
