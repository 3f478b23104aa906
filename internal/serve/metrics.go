package serve

import (
	"context"
	"net"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/control/metrics"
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
type countedStack struct{ *stack.Stack }

func (s countedStack) Counters() bridge.Counters {
	return s.GVisor().TransportProtocolInstance(tcp.ProtocolNumber).(interface{ Counters() bridge.Counters }).Counters()
}

func (s countedStack) metrics(context.Context) ([]byte, error) {
	return metrics.Text(s.Counters()), nil
}
