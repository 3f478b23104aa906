package scenario

import (
	"cmp"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// formatVersion goes up when a file would change its meaning. Files of every
// version must still load: see testdata. docs/lab.md describes the format.
const formatVersion = "1"

var (
	parseBaseline = oneOf(map[string]bool{"stock": false, "untold": true})
	parseSide     = oneOf(map[string]Side{"client": Client, "server": Server})
	parseNotice   = oneOf(map[string]Notice{"untold": Untold, "moved": Moved, "link-up": LinkUp})
	parseFate     = oneOf(map[string]emulator.Fate{"drop": emulator.Drop, "drain": emulator.Drain, "forward": emulator.Forward})
)

func (f *File) decode(root *yaml.Node) (Scenario, error) {
	r, s := &reader{file: f}, Scenario{Name: f.name()}
	// The version comes first, as another one may have other keys.
	if i := find(root, "version"); i < 0 {
		r.failf(root, "the version is missing: begin the file with version: %s", formatVersion)
	} else if v := root.Content[i]; v.Value != formatVersion {
		r.failf(v, "this build cannot read version %.20q: write version: %s, or use a newer uto-stack", v.Value, formatVersion)
	}
	given := r.mapping(root, "a scenario", fields{
		"summary": into(&s.Summary, parseLine), "duration": into(&s.Duration, parseTime),
		"baseline": into(&s.SoundBaseline, parseBaseline), "client": endField(&s.Client), "server": endField(&s.Server),
		"version": later, "measure": later, "path": later, "timeline": later, "flows": later,
	})
	if s.Duration == 0 {
		r.failf(cmp.Or(given["duration"], root), "the run has no length: give one, such as duration: 10s")
	}
	if given["path"] == nil {
		r.failf(root, "the path is missing: add one, such as path: {rate: 20Mbit, delay: 40ms, queue: 100ms}")
	}
	if r.err != nil {
		return Scenario{}, r.err
	}
	s.Measured = r.measure(given["measure"], s.Duration)
	s.Path = r.path(given["path"], emulator.Config{})
	s.Timeline = r.timeline(given["timeline"], s)
	s.Flows = r.flows(given["flows"], s.Duration)
	r.check(root, s.Validate())
	return s, r.err
}

func (r *reader) measure(n *yaml.Node, duration time.Duration) Interval {
	m := Interval{To: duration}
	if n != nil {
		r.mapping(n, "measure", fields{"from": into(&m.From, parseTime), "to": into(&m.To, parseTime)})
		r.check(n, m.validate(duration))
	}
	return m
}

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

// endField reads the text form of [bridge.Config], or its keys as a mapping.
func endField(e *End) field {
	return func(r *reader, side string, n *yaml.Node) {
		var c bridge.Config
		text := into(&c, bridge.ParseConfig)
		if n.Kind != yaml.ScalarNode {
			if i := find(n, "tcp"); i >= 0 {
				text(r, "tcp", n.Content[i])
			}
			known := fields{"tcp": later, "send-buffer": into(&e.SendBuffer, parseBuffer)}
			for _, key := range c.Keys() {
				known[key.Name] = scalar(key.Set)
			}
			r.mapping(n, "the "+side, known)
		} else if !isNull(n) {
			text(r, side, n)
		}
		e.TCP, e.UTOPolicy, e.CC = c.TCP, c.UTOPolicy, c.CongestionControl
		r.check(n, e.validate())
	}
}

func (r *reader) flows(n *yaml.Node, duration time.Duration) (flows []Flow) {
	if n == nil {
		return []Flow{{From: Client}}
	}
	for _, entry := range r.list(n, "flows") {
		f, count, every := r.flow(entry)
		if count > MostFlows-len(flows) {
			r.failf(entry, "the flows are above the limit of %d: lower the count", MostFlows)
		}
		for i := 0; i < count && r.err == nil; i++ {
			if err := f.validate(duration); err != nil {
				r.failf(entry, "flow %d: %w", len(flows)+1, err)
			}
			flows = append(flows, f)
			f.Start += every
		}
	}
	if len(flows) == 0 {
		r.failf(n, "there is nothing to measure: add a flow, such as - {from: client}")
	}
	return flows
}

func (r *reader) flow(n *yaml.Node) (f Flow, count int, every time.Duration) {
	count = 1
	given := r.mapping(n, "a flow", fields{
		"count": into(&count, parseCount), "start": into(&f.Start, parseTime), "every": into(&every, parseTime),
		"from": into(&f.From, parseSide), "size": into(&f.Bytes, parseSize),
		"request": into(&f.Request, parseSize), "requests": into(&f.Requests, parseCount), "think": into(&f.Think, parseTime),
	})
	if stray := cmp.Or(given["requests"], given["think"]); stray != nil && f.Request == 0 {
		r.failf(stray, "a bulk flow has neither requests nor think: remove them, or add request: 200B")
	}
	if f.Request != 0 && given["from"] == nil {
		f.From = Server
	}
	return f, count, every
}
