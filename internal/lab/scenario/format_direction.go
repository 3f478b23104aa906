package scenario

import (
	"cmp"

	"go.yaml.in/yaml/v3"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

var parseAQM = oneOf(map[string]emulator.CoDel{"drop-tail": {}, "codel": {Enabled: true}, "fq_codel": {Enabled: true, FlowQueues: true}})

// direction reads the keys of n into p, which keeps what they do not give.
func (r *reader) direction(n *yaml.Node, what string, p *emulator.Params, known fields) map[string]*yaml.Node {
	known["rate"], known["trace"] = into(&p.Rate, parseRate), into(&p.Trace, r.file.trace)
	known["delay"], known["jitter"] = into(&p.Delay, parseTime), into(&p.Jitter, parseTime)
	known["bunch"] = into(&p.Bunch, parseTime)
	known["queue"], known["aqm"] = queueField(p), aqmField(&p.CoDel)
	known["ecn"] = into(&p.CoDel.ECN, parseECN)
	known["codel-target"], known["codel-interval"] = into(&p.CoDel.Target, parsePositiveTime), into(&p.CoDel.Interval, parsePositiveTime)
	known["policer"], known["policer-burst"] = into(&p.Policer.Rate, orNone(parseRate)), burstField(&p.Policer)
	known["loss"], known["loss-burst"] = into(&p.Loss, parseShare), into(&p.LossBurst, orNone(parseBurstLength))
	known["gilbert-elliott"] = gilbertElliottField(&p.GilbertElliott)
	known["reorder"], known["reorder-delay"] = into(&p.Reorder, parseShare), into(&p.ReorderDelay, parseTime)
	known["duplicate"] = into(&p.Duplicate, parseShare)
	known["mtu"], known["icmp"] = into(&p.MTU, orNone(parseMTU)), into(&p.ICMP, parseSwitch)
	given := r.mapping(n, what, known)
	if rate := given["rate"]; rate != nil {
		p.Trace = nil
		if given["trace"] != nil {
			r.failf(rate, "a trace sets the rate: give one of the two")
		}
	}
	switch loss, model := cmp.Or(given["loss"], given["loss-burst"]), given["gilbert-elliott"]; {
	case model != nil && model.Value != none:
		p.Loss, p.LossBurst = 0, 0
		if loss != nil {
			r.failf(loss, "gilbert-elliott sets the loss and its bursts: give it, or loss and loss-burst")
		}
	case given["loss"] != nil:
		p.GilbertElliott = emulator.GilbertElliott{}
	case loss != nil && p.GilbertElliott != emulator.GilbertElliott{}:
		r.failf(loss, "loss-burst does not change gilbert-elliott: give loss too, or gilbert-elliott again")
	}
	return given
}

// queueField reads the queue's one limit, which replaces a limit of any kind.
func queueField(p *emulator.Params) field {
	return scalar(func(text string) error {
		size, err := orNone(parseQueue)(text)
		p.Queue, p.QueuePackets, p.QueueBytes, p.QueueBDP = size.time, size.packets, size.bytes, size.products
		return err
	})
}

// aqmField keeps CoDel's settings.
func aqmField(c *emulator.CoDel) field {
	return scalar(func(text string) error {
		kind, err := parseAQM(text)
		c.Enabled, c.FlowQueues = kind.Enabled, kind.FlowQueues
		return err
	})
}

func parseECN(text string) (emulator.ECN, error) {
	on, err := parseSwitch(text)
	if on {
		return emulator.ECNOn, nil
	}
	return emulator.ECNOff, err
}

func burstField(p *emulator.Policer) field {
	return scalar(func(text string) error {
		size, err := parseBucket(text)
		p.BurstTime, p.Burst = size.time, size.bytes
		return err
	})
}

// gilbertElliottField has the defaults of netem's gemodel.
func gilbertElliottField(m *emulator.GilbertElliott) field {
	return func(r *reader, key string, n *yaml.Node) {
		*m = emulator.GilbertElliott{}
		if n.Value == none {
			return
		}
		m.LossBad = 1
		given := r.mapping(n, key, fields{
			"p": into(&m.P, parseShare), "r": into(&m.R, parseShare),
			"loss-bad": into(&m.LossBad, parseShare), "loss-good": into(&m.LossGood, parseShare),
		})
		if given["p"] == nil {
			r.failf(n, "%s has no p: give the chance to enter the bad state, as in {p: 1%%, r: 25%%}", key)
		}
		if given["r"] == nil {
			m.R = 1 - m.P
		}
	}
}
