package tcptest

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/stack"
)

func TestSilentPeerGetsExactlyTheStacksRetries(t *testing.T) {
	for _, retries := range []tcpip.TCPMaxRetriesOption{2, 15} {
		p := setup{}.build(t, setup{}.config(roomy(0), stack.TCP{}, stack.TCP{}))
		succeed(p.Client.Stack.SetTransportProtocolOption(tcp.ProtocolNumber, &retries))
		p.connect()
		p.Path.Outage(emulator.Forever)
		p.local.Send(100)
		p.Run(time.Hour)
		equal(t, "resends", p.local.Info().Retransmits, uint64(retries))
		equal(t, "connections timed out", p.Client.Stack.Stats().TCP.EstablishedTimedout.Value(), 1)
	}
}
