package metrics

import (
	"fmt"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

var eventHelp = [...]string{
	bridge.EventPeerUTOChanged:         "Times that a peer advertised its first user timeout, or another.",
	bridge.EventUserTimeoutChanged:     "Times that a connection's user timeout came into force, changed or was lifted.",
	bridge.EventUserTimeoutExpired:     "Connections that gave up, at their user timeout or their last retry.",
	bridge.EventRetransmissionTimeout:  "Expiries of the retransmission timer.",
	bridge.EventSpuriousTimeout:        "Retransmission timeouts that Eifel found spurious.",
	bridge.EventSpuriousFastRetransmit: "Fast retransmits that Eifel found spurious.",
	bridge.EventUndo:                   "Spurious recoveries that were undone.",
	bridge.EventLocalMove:              "Times that a connection started afresh because this end moved.",
	bridge.EventRemoteMove:             "Times that a connection started afresh because its peer moved.",
	bridge.EventLinkUp:                 "Times that a connection was told that its path works again.",
}

// Append adds one "counter" or "gauge" to text.
func Append(text []byte, kind, name string, value uint64, help string) []byte {
	return fmt.Appendf(text, "# HELP %[1]s %[2]s\n# TYPE %[1]s %[3]s\n%[1]s %[4]d\n", "uto_stack_"+name, help, kind, value)
}

// Text is the counters in Prometheus's text format. The names are a promise to dashboards.
func Text(c bridge.Counters) (text []byte) {
	counter := func(name string, value uint64, help string) {
		text = Append(text, "counter", name+"_total", value, help)
	}

	for kind := bridge.EventKind(1); int(kind) < len(eventHelp); kind++ {
		counter(kind.String(), c.Events[kind], eventHelp[kind])
	}
	counter("events_missed", c.EventsDropped, "Events that slow readers missed.")
	counter("events_dropped", c.EventsDropped, "The old name of uto_stack_events_missed_total.")
	text = Append(text, "gauge", "connections", c.Connections, "TCP connections that exist now, those in TIME-WAIT too.")
	counter("connections_dialed", c.Dialed, "Dials begun.")
	counter("connections_accepted", c.Accepted, "Connections accepted.")
	counter("segments_sent", c.SegmentsSent, "TCP segments sent, including ACKs and retransmits.")
	counter("retransmits", c.Retransmits, "TCP segments retransmitted.")
	return text
}
