package scenario

import (
	"cmp"
	"maps"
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
	given := map[string]*yaml.Node{}
	for i, p := range []*emulator.Params{&c.Up, &c.Down} {
		name := [...]string{"up", "down"}[i]
		keys := r.direction(n, "a path", p, fields{"up": later, "down": later})
		own := keys[name]
		if own != nil {
			maps.Copy(keys, r.direction(own, name, p, fields{}))
		}
		if p.MeanRate() == 0 {
			r.failf(cmp.Or(own, n), "the %s direction has no rate: add one, such as rate: 20Mbit, or a trace", name)
		}
		if full := p.LargestPacket(); p.Policer.Rate != 0 && p.Policer.Size() < float64(full) {
			r.failf(cmp.Or(keys["policer-burst"], keys["policer"], own, n),
				"the policer's bucket holds %.0f bytes, so no full packet would pass: give a policer-burst of %dB or more, such as 100ms", p.Policer.Size(), full)
		}
		r.check(cmp.Or(own, n), p.Validate())
		maps.Copy(given, keys)
	}
	r.refuseUnused(given, c)
	return c
}

// refuseUnused finds the settings of a model that is off. One that the file
// switches off by name may keep its settings, for a sweep.
func (r *reader) refuseUnused(given map[string]*yaml.Node, c emulator.Config) {
	if n := cmp.Or(given["codel-target"], given["codel-interval"], given["ecn"]); n != nil && given["aqm"] == nil && !c.Up.CoDel.Enabled && !c.Down.CoDel.Enabled {
		r.failf(n, "the queue is drop-tail, so this has no effect: add aqm: codel")
	}
	if n := given["policer-burst"]; n != nil && given["policer"] == nil && c.Up.Policer.Rate == 0 && c.Down.Policer.Rate == 0 {
		r.failf(n, "the path has no policer, so this has no effect: add its rate, such as policer: 10Mbit")
	}
	if n := given["loss-burst"]; n != nil && given["loss"] == nil && c.Up.Loss+c.Down.Loss == 0 && c.Up.LossBurst+c.Down.LossBurst > 0 {
		r.failf(n, "the path has no loss, so this has no effect: add its share, such as loss: 1%%")
	}
	if n := given["icmp"]; n != nil && given["mtu"] == nil && c.Up.MTU+c.Down.MTU == 0 && (c.Up.ICMP || c.Down.ICMP) {
		r.failf(n, "the path has no MTU, so this has no effect: add one, such as mtu: 1280")
	}
}

func (r *reader) timeline(n *yaml.Node, s Scenario) (t Timeline) {
	path, previous := s.Path, time.Duration(0)
	for _, entry := range r.list(n, "the timeline") {
		e := r.event(entry, path)
		r.check(entry, e.validate(previous))
		if e.At >= s.Duration {
			r.failf(entry, "the event is at %v in a run of %v: move it, or raise the duration", e.At, s.Duration)
		}
		if e.ChangesPath() {
			path = e.To
		}
		t, previous = append(t, e), e.At
	}
	return t
}

func (r *reader) event(n *yaml.Node, path emulator.Config) (e Event) {
	length := into(&e.For, parseTime)
	given := r.mapping(n, "an event", fields{
		"at": into(&e.At, parseTime), "stall": length, "outage": length, "handover": length, "change": later,
		"to": later, "old": into(&e.Old, parseFate), "client": into(&e.Client, parseNotice), "server": into(&e.Server, parseNotice),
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
	case given["to"] != nil:
		e.To = r.path(given["to"], path)
	case e.Kind == Change:
		e.To = r.path(given["change"], path)
	case e.Kind == Handover:
		e.To = path
	}
	return e
}
