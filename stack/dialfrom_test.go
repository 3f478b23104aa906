package stack_test

import (
	"net/netip"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/stack"
)

func TestDialFromBindsToItsSource(t *testing.T) {
	s := must(stack.New(stack.Config{}))
	defer func() { _ = s.Close() }()
	source, remote := tcpip.FullAddress{Addr: tcpip.AddrFrom4([4]byte{127, 0, 0, 7}), Port: 99}, netip.MustParseAddrPort("127.0.0.1:80")
	must(s.ListenTCP(remote, nil))
	for _, network := range []string{"tcp", "udp"} {
		if local := must(basestack.DialFrom(t.Context(), s, network, source, remote)).LocalAddr(); local.String() != "127.0.0.7:99" {
			t.Errorf("the %s socket is bound to %v", network, local)
		}
	}
	if _, err := basestack.DialFrom(t.Context(), s, "sctp", source, remote); err == nil {
		t.Error("an unknown network was dialed")
	}
}
