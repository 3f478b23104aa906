package scenario

import (
	"cmp"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

var (
	parseNotice = oneOf(map[string]Notice{"untold": Untold, "moved": Moved, "link-up": LinkUp})
	parseFate   = oneOf(map[string]emulator.Fate{"drop": emulator.Drop, "drain": emulator.Drain, "forward": emulator.Forward})
)

// path returns c with the keys of n on top: those for both directions, and
// then those for each.
func (r *reader) path(n *yaml.Node, c emulator.Config) emulator.Config {
	for i, p := range []*emulator.Params{&c.Up, &c.Down} {
		name := [...]string{"up", "down"}[i]
		own := r.direction(n, "a path", p, fields{"up": later, "down": later})[name]
		if own != nil {
			r.direction(own, name, p, fields{})
		}
		if p.MeanRate() == 0 {
			r.failf(cmp.Or(own, n), "the %s direction has no rate: add one, such as rate: 20Mbit, or a trace", name)
		}
		r.check(cmp.Or(own, n), p.Validate())
	}
	return c
}

func (r *reader) direction(n *yaml.Node, what string, p *emulator.Params, known fields) map[string]*yaml.Node {
	known["rate"], known["trace"] = into(&p.Rate, parseRate), into(&p.Trace, r.file.trace)
	known["delay"], known["jitter"] = into(&p.Delay, parseTime), into(&p.Jitter, parseTime)
	known["queue"], known["reorder-delay"] = into(&p.Queue, parseTime), into(&p.ReorderDelay, parseTime)
	known["loss"], known["reorder"] = into(&p.Loss, parseShare), into(&p.Reorder, parseShare)
	known["duplicate"], known["mtu"] = into(&p.Duplicate, parseShare), into(&p.MTU, parseMTU)
	given := r.mapping(n, what, known)
	if rate := given["rate"]; rate != nil {
		if p.Trace = nil; given["trace"] != nil {
			r.failf(rate, "a trace sets the rate: give one of the two")
		}
	}
	return given
}

func (r *reader) timeline(n *yaml.Node, s Scenario) (t Timeline) {
	path, previous := s.Path, time.Duration(0)
	for _, entry := range r.list(n, "the timeline") {
		e := r.event(entry, path)
		r.check(entry, e.validate(previous))
		if e.At >= s.Duration {
			r.failf(entry, "the event is at %v in a run of %v: move it, or raise the duration", e.At, s.Duration)
		}
		if e.Kind == Handover {
			path = e.To
		}
		t, previous = append(t, e), e.At
	}
	return t
}

func (r *reader) event(n *yaml.Node, path emulator.Config) (e Event) {
	length := into(&e.For, parseTime)
	given := r.mapping(n, "an event", fields{
		"at": into(&e.At, parseTime), "stall": length, "outage": length, "handover": length,
		"to": later, "old": into(&e.Old, parseFate), "client": into(&e.Client, parseNotice), "server": into(&e.Server, parseNotice),
	})
	kinds := 0
	for kind := range Handover + 1 {
		if given[kind.String()] != nil {
			e.Kind, kinds = kind, kinds+1
		}
	}
	switch ofHandover := cmp.Or(given["to"], given["old"]); {
	case kinds != 1 || given["at"] == nil:
		r.failf(n, "an event needs a time and one of stall, outage and handover: write it like {at: 3s, stall: 1.5s}")
	case e.Kind != Handover && ofHandover != nil:
		r.failf(ofHandover, "only a handover has to and old: remove them, or make this %v a handover", e.Kind)
	case given["to"] != nil:
		e.To = r.path(given["to"], path)
	case e.Kind == Handover:
		e.To = path
	}
	return e
}
