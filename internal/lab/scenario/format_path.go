package scenario

import (
	"cmp"
	"maps"
	"math"

	"go.yaml.in/yaml/v3"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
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
	r.sizeQueues(cmp.Or(given["queue"], n), &c)
	return c
}

// sizeQueues gives each queue in bandwidth-delay products its bytes, and room for at least one packet.
func (r *reader) sizeQueues(n *yaml.Node, c *emulator.Config) {
	roundTrip := c.Up.Delay + c.Down.Delay
	for _, p := range []*emulator.Params{&c.Up, &c.Down} {
		bytes := math.Round(p.QueueBDP * float64(p.MeanRate()) / 8 * roundTrip.Seconds())
		switch {
		case p.QueueBDP == 0:
		case roundTrip == 0:
			r.failf(n, "the path has no delay, so its bandwidth-delay product is zero: add one, such as delay: 20ms")
		case bytes > math.MaxInt32:
			r.failf(n, "the queue would hold %.0f MB, above the limit of 2GB: give fewer bandwidth-delay products", bytes/megabyte)
		default:
			p.QueueBytes = max(int(bytes), packetSize)
		}
	}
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
