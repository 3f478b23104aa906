package scenario

import (
	"cmp"
	"math"
	"slices"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

var (
	parseNotice = oneOf(map[string]Notice{"untold": Untold, "moved": Moved, "link-up": LinkUp})
	parseFate   = oneOf(map[string]emulator.Fate{"drop": emulator.Drop, "drain": emulator.Drain, "forward": emulator.Forward})
)

// plannedEvent is an event whose new path is not read yet, as that depends on all events before it.
type plannedEvent struct {
	Event
	// keys is nil unless the event gives keys of a path.
	keys *yaml.Node
}

func (r *reader) timeline(n *yaml.Node, s Scenario) (t Timeline) {
	type step struct {
		keys *yaml.Node
		from emulator.Config
	}
	// Events that repeat take the same steps many times.
	path, taken := s.Path, map[step]emulator.Config{}
	for _, e := range r.plannedEvents(n, s.Duration) {
		if e.keys != nil && r.err == nil {
			next := step{e.keys, path}
			if _, known := taken[next]; !known {
				taken[next] = r.path(e.keys, path)
			}
			path = taken[next]
		}
		if e.ChangesPath() {
			e.To = path
		}
		t = append(t, e.Event)
	}
	return t
}

// plannedEvents returns the events with their repeats, in order of time.
func (r *reader) plannedEvents(n *yaml.Node, duration time.Duration) (all []*plannedEvent) {
	previous, repeats := time.Duration(0), 0
	for _, entry := range r.list(n, "the timeline") {
		e, every, count := r.event(entry)
		r.check(entry, e.validate(previous))
		previous = e.At
		if count == 0 {
			count = max(1, Arrivals{Count: math.MaxInt32, Every: every}.within(duration-e.At))
		}
		repeats += count - 1
		if repeats > mostRepeats {
			r.failf(entry, "the repeats of events are above the limit of %d: give a lower count, or a longer every", mostRepeats)
		}
		for i := 0; i < count && r.err == nil; i++ {
			if e.At >= duration {
				r.failf(entry, "the event is at %v in a run of %v: move it, or raise the duration", e.At, duration)
			}
			all = append(all, new(e))
			e.At += every
		}
	}
	slices.SortStableFunc(all, func(a, b *plannedEvent) int { return cmp.Compare(a.At, b.At) })
	return all
}

// event returns a count of zero for an event that repeats until the run ends.
func (r *reader) event(n *yaml.Node) (e plannedEvent, every time.Duration, count int) {
	length := into(&e.For, parseTime)
	given := r.mapping(n, "an event", fields{
		"at": into(&e.At, parseTime), "stall": length, "outage": length, "handover": length, "change": later,
		"to": later, "old": into(&e.Old, parseFate), "client": into(&e.Client, parseNotice), "server": into(&e.Server, parseNotice),
		"every": into(&every, parsePositiveTime), "count": into(&count, parseCount),
	})
	kinds := 0
	for kind := range Change + 1 {
		if given[kind.String()] != nil {
			e.Kind, kinds = kind, kinds+1
		}
	}
	switch ofHandover := cmp.Or(given["to"], given["old"]); {
	case kinds != 1 || given["at"] == nil:
		r.failf(n, "an event needs a time and one of stall, outage, handover and change: write it like {at: 3s, stall: 1.5s}")
	case e.Kind != Handover && ofHandover != nil:
		r.failf(ofHandover, "only a handover has to and old: remove them, or make this %v a handover", e.Kind)
	case every == 0 && count > 1:
		r.failf(n, "the event has a count and no period: add one, such as every: 10s")
	case every != 0 && every < e.For:
		r.failf(n, "the %v would begin again before it is over: raise every above %v", e.Kind, e.For)
	}
	if every == 0 {
		count = 1
	}
	e.keys = cmp.Or(given["to"], given["change"])
	return e, every, count
}
