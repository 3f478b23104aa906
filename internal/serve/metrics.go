package serve

import (
	"context"
	"net"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/control/metrics"
	"github.com/uto-stack/uto-stack/internal/gateway"
	"github.com/uto-stack/uto-stack/stack"
)

// ListenForMetrics opens an address that [ParseListen] has read.
func ListenForMetrics(address string) (net.Listener, error) {
	l, err := net.Listen("tcp", address)
	if err != nil {
		return nil, explainListen("metrics", address, err)
	}
	return l, nil
}

// countedStack adds the counters, which the library does not export.
type countedStack struct {
	*stack.Stack
	gateway *gateway.Gateway
}

func (s *server) counted() countedStack { return countedStack{s.stack, s.relays.gateway} }

func (s countedStack) Counters() bridge.Counters {
	return s.GVisor().TransportProtocolInstance(tcp.ProtocolNumber).(interface{ Counters() bridge.Counters }).Counters()
}

func (s countedStack) metrics(context.Context) ([]byte, error) {
	return s.AppendMetrics(metrics.Text(s.Counters())), nil
}

// AppendMetrics adds the gateway's counters, if there is one.
func (s countedStack) AppendMetrics(text []byte) []byte {
	if s.gateway == nil {
		return text
	}
	stats := s.gateway.Stats()
	text = metrics.Append(text, "gauge", "egress_peers", stats.Peers, "Peers that have a connection, a mapping or a query open.")
	text = metrics.Append(text, "gauge", "egress_connections", stats.Connections, "TCP connections that the gateway relays or is dialing.")
	text = metrics.Append(text, "gauge", "egress_udp_flows", stats.Flows, "UDP mappings: the peers' sockets that have a port on the host.")
	text = metrics.Append(text, "counter", "egress_refused_total", stats.Refused, "Connections, datagrams and queries that the gateway's rules or caps kept out.")
	return metrics.Append(text, "counter", "egress_dials_failed_total", stats.Failed, "Dials and queries of the gateway that failed.")
}
