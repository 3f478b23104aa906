package stack_test

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/stack"
)

func TestMovedAllReachesEveryStack(t *testing.T) {
	client, server := newNetwork(t, stack.TCP{}).connect(t)
	stack.LinkUpAll()
	stack.MovedAll()
	for _, conn := range []*stack.Conn{client, server} {
		if moves := conn.Info().LMDR.LocalMoves; moves != 1 {
			t.Errorf("%v counts %d moves, want 1", conn.LocalAddr(), moves)
		}
	}
}

func TestLinkUpAllResendsAtOnce(t *testing.T) {
	n := newNetwork(t, stack.TCP{})
	client, server := n.connect(t)
	n.uplink.cut.Store(true)
	write(t, client, "late")
	n.clock.Advance(time.Minute)
	n.uplink.cut.Store(false)
	stack.LinkUpAll()
	expect(t, server, "late")
}

func TestProgramOverridesTheEnvironment(t *testing.T) {
	t.Setenv("UTO_STACK", "uto=1h,lmdr,cc=reno")
	gvisor := newStack(t, stack.Config{}).GVisor()
	var cc tcpip.CongestionControlOption
	if err := gvisor.TransportProtocolOption(tcp.ProtocolNumber, &cc); err != nil || cc != "bbr" {
		t.Errorf("the congestion control is %q, %v", cc, err)
	}
	if protocol, _ := gvisor.TransportProtocolInstance(tcp.ProtocolNumber).(bridge.Protocol); protocol.Extensions() != (stack.TCP{}) {
		t.Errorf("the settings are %+v", protocol.Extensions())
	}
}
