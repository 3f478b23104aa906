package tcptest

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func TestPlainAndLMDRChangeOnlyBeforeTheSYN(t *testing.T) {
	for name, change := range map[string]func(*bridge.Settings){
		"plain": func(s *bridge.Settings) { s.Plain = true },
		"LMDR":  func(s *bridge.Settings) { s.LMDR.Enabled = true },
	} {
		p := setup{}.build(t, setup{}.config(roomy(emulator.Mbit), stack.TCP{}, stack.TCP{}))
		var want bridge.Settings
		change(&want)
		socket := must(p.Client.Socket())
		check(socket.Configure(change))
		equal(t, "a new socket's settings", socket.Extended().Extensions(), want)
		equal(t, name+" is refused after the SYN", must(p.Client.Dial(sim.Port)).Configure(change) != nil, true)
	}
}

func TestSocketOptionChangesALiveConnection(t *testing.T) {
	const advertised = 54820 // TCP_UTO_ADVERTISED
	s := newScript(t, sim.HostConfig{}, sim.Segment{})
	equal(t, "a negative value is refused", s.conn.Extended().SetExtensionOption(advertised, -1) != nil, true)
	check(s.conn.Extended().SetExtensionOption(advertised, 3600))
	equal(t, "segments with UTO", len(s.Replies(0).WithUTO()), 1)
	equal(t, "the timeout", s.conn.Info().UTO.Effective, time.Hour)
}

func TestConfinedStackCapsTheApplicationsTimeout(t *testing.T) {
	s := newScript(t, sim.HostConfig{TCP: stack.TCP{UserTimeout: 48 * time.Hour}}, sim.Segment{})
	equal(t, "the timeout", s.conn.Info().UTO.Effective, 48*time.Hour)
	s.Server.Stack.TransportProtocolInstance(tcp.ProtocolNumber).(bridge.Protocol).Confine()
	equal(t, "the timeout once confined", s.conn.Info().UTO.Effective, 24*time.Hour)
}

func TestNobodyWaitsForATimeoutThatCannotChange(t *testing.T) {
	cannotChange := func(what string, s *script) {
		t.Helper()
		equal(t, "the channel of "+what, s.conn.Extended().PeerTimeoutChanged(), nil)
	}
	cannotChange("a plain connection", newScript(t, sim.HostConfig{TCP: stack.TCP{Plain: true}}, sim.Segment{}))
	s := newScript(t, sim.HostConfig{}, sim.Segment{})
	s.conn.CloseWrite()
	s.ack(sim.Segment{Flags: sim.FIN, Ack: 2}, s.Latest)
	cannotChange("one in TIME-WAIT", s)
	s.Run(2 * tcp.DefaultTCPTimeWaitTimeout)
	cannotChange("a closed one", s)
}

func TestPlainConnectionKeepsItsKeepAlive(t *testing.T) {
	s := newScript(t, sim.HostConfig{TCP: stack.TCP{Plain: true}}, sim.Segment{})
	check(s.conn.KeepAlive(10*time.Second, time.Second, 3))
	equal(t, "probes", len(s.Replies(12*time.Second+ms)), 3)
}
