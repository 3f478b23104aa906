package scenario

import (
	"cmp"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// formatVersion goes up when a file would change its meaning. Files of every
// version must still load: see testdata. docs/reference/scenario.md describes the format.
const formatVersion = "1"

var (
	parseBaseline = oneOf(map[string]bool{"stock": false, "untold": true})
	parseSide     = oneOf(map[string]Side{"client": Client, "server": Server})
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
		"version": later, "measure": later, "path": later, "timeline": later, "flows": later, "variants": later,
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
	s.Flows = r.flows(given["flows"], s)
	r.check(root, s.Validate())
	s.Variants = r.variants(given["variants"], s)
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
