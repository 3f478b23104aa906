package scenario

import (
	"cmp"
	"math"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
)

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

// overlay reads a flow's settings for one end, in the forms of [endField]. They
// come on top of those in o.
func (r *reader) overlay(n *yaml.Node, side Side, o Overlay, host End) Overlay {
	if n == nil || isNull(n) {
		return o
	}
	o = r.changes(n, "a flow's ", side, o, Overlay.checkKeys)
	r.check(n, o.validate(host))
	return o
}

// changes adds the settings in n to o. The owner is for messages.
func (r *reader) changes(n *yaml.Node, owner string, side Side, o Overlay, check func(item Overlay) error) Overlay {
	// Each item is checked as it is added, so that a mistake has its own line.
	var c bridge.Config
	add := func(item string) error {
		o.Text = strings.TrimPrefix(o.Text+","+item, ",")
		return check(Overlay{Text: item})
	}
	if n.Kind == yaml.ScalarNode {
		scalar(add)(r, side.String(), n)
	} else {
		if i := find(n, "tcp"); i >= 0 {
			scalar(add)(r, "tcp", n.Content[i])
		}
		known := fields{"tcp": later, "send-buffer": into(&o.SendBuffer, parseBuffer)}
		for _, key := range c.Keys() {
			known[key.Name] = scalar(func(value string) error { return cmp.Or(key.Set(value), add(key.Name+"="+value)) })
		}
		r.mapping(n, owner+side.String(), known)
	}
	return o
}

func (r *reader) flows(n *yaml.Node, s Scenario) (flows []Flow) {
	if n == nil {
		return []Flow{{From: Client}}
	}
	total := 0
	for position, entry := range r.list(n, "flows") {
		f, a := r.flow(entry, s)
		a.Entry = uint64(position) //nolint:gosec // It is an index.
		count := a.Count
		if a.Poisson || f.Stop != 0 || count == unlimited {
			count = max(1, a.within(f.until(s)-f.Start))
		}
		if count > MostFlows-total {
			r.failf(entry, "the flows are above the limit of %d: lower the count, or raise every", MostFlows)
		}
		drawn := a.Poisson || f.Sizes != nil
		if drawn {
			f.Arrivals = a
		}
		for i := 0; i < count && r.err == nil; i++ {
			err := f.validate(s)
			if err != nil {
				r.failf(entry, "flow %d: %w", total+i+1, err)
			}
			if i == 0 || !drawn {
				flows = append(flows, f)
			}
			f.Start += a.Every
		}
		total += count
	}
	if len(flows) == 0 {
		r.failf(n, "there is nothing to measure: add a flow, such as - {from: client}")
	}
	return flows
}

// unlimited is the count of flows that arrive until their stop.
const unlimited = math.MaxInt

var parsePoisson = oneOf(map[string]bool{"even": false, "poisson": true})

func (r *reader) flow(n *yaml.Node, s Scenario) (f Flow, a Arrivals) {
	a.Count = 1
	var both Overlay
	given := r.mapping(n, "a flow", fields{
		"count": into(&a.Count, parseCount), "start": into(&f.Start, parseTime), "every": into(&a.Every, parseTime),
		"arrivals": into(&a.Poisson, parsePoisson), "stop": into(&f.Stop, orNone(parsePositiveTime)), "rate": into(&f.Rate, orNone(parseRate)),
		"from": into(&f.From, parseSide), "size": sizeField(&f),
		"request": into(&f.Request, parseSize), "requests": into(&f.Requests, parseCount), "think": into(&f.Think, parseTime),
		"name": into(&f.Name, parseName), "delay": into(&f.Delay, parseTime), "client": later, "server": later,
		"cc": scalar(func(name string) error {
			both.Text = "cc=" + name
			_, err := congestion.ParseAlgorithm(name)
			return err
		}),
	})
	f.Client, f.Server = r.overlay(given["client"], Client, both, s.Client), r.overlay(given["server"], Server, both, s.Server)
	if stray := cmp.Or(given["requests"], given["think"]); stray != nil && f.Request == 0 {
		r.failf(stray, "a bulk flow has neither requests nor think: remove them, or add request: 200B")
	}
	if f.Request != 0 && given["from"] == nil {
		f.From = Server
	}
	switch {
	case given["arrivals"] != nil && a.Every == 0:
		r.failf(given["arrivals"], "the flows have no time between their starts: add its mean, such as every: 100ms")
	case f.Stop != 0 && a.Every == 0 && f.Bytes != 0 && f.Request == 0:
		r.failf(given["stop"], "a transfer with a size goes on to its end, so stop has no effect: remove size or stop, or add every")
	case given["count"] == nil && a.Every != 0 && cmp.Or(given["arrivals"], given["stop"]) != nil:
		a.Count = unlimited
	}
	return f, a
}
