package stack_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/stack"
)

// hiddenStack is built as wireguard-go's netstack builds its own, but leaves SACK to gVisor.
func hiddenStack(factory gvisorstack.TransportProtocolFactory) *gvisorstack.Stack {
	s := gvisorstack.New(gvisorstack.Options{
		NetworkProtocols:   []gvisorstack.NetworkProtocolFactory{ipv4.NewProtocol},
		TransportProtocols: []gvisorstack.TransportProtocolFactory{factory},
		HandleLocal:        true,
	})
	must(basestack.AddNIC(s, basestack.NIC{Endpoint: channel.New(1, 1420, ""), Addrs: prefixes("10.0.0.1/32")}))
	return s
}

// acceptOn connects a stack to itself through gonet, and returns the accepting end.
func acceptOn(s *gvisorstack.Stack) *stack.Conn {
	addr := tcpip.FullAddress{Addr: basestack.Address(netip.MustParseAddr("10.0.0.1")), Port: 80}
	accepted := make(chan *stack.Conn, 1)
	s.SetTransportProtocolHandler(tcp.ProtocolNumber, tcp.NewForwarder(s, 0, 1, func(request *tcp.ForwarderRequest) {
		queue := new(waiter.Queue)
		endpoint, _ := request.CreateEndpoint(queue)
		request.Complete(false)
		accepted <- must(stack.NewConn(queue, endpoint))
	}).HandlePacket)
	must(gonet.DialTCP(s, addr, ipv4.ProtocolNumber))
	return <-accepted
}

func setDefaults(t *testing.T, text string) {
	t.Helper()
	check(t, stack.SetDefaults(text))
	t.Cleanup(func() { check(t, stack.SetDefaults("")) })
}

func TestDefaultsOfAHiddenStack(t *testing.T) {
	for claim, c := range map[string]struct {
		environment, program, chosen string
		builtWithCUBIC               bool
		cc                           string
		plain                        bool
		uto                          time.Duration
	}{
		"nothing is stock":                {cc: "reno", plain: true},
		"on brings BBR":                   {environment: "on", cc: "bbr"},
		"so does one line":                {program: "uto=1h", cc: "bbr", uto: time.Hour},
		"a choice of CUBIC stays":         {environment: "on", chosen: "cubic", cc: "cubic"},
		"so does a choice of Reno":        {program: "cc=cubic", chosen: "reno", cc: "reno"},
		"so does a choice by constructor": {environment: "on", builtWithCUBIC: true, cc: "cubic"},
		"the user can insist":             {environment: "force-cc=bbr", chosen: "reno", cc: "bbr"},
		"the user replaces the whole":     {environment: "uto=2h", program: "uto=1h,cc=cubic", cc: "bbr", uto: 2 * time.Hour},
		"the user turns it off":           {environment: "off", program: "uto=1h", cc: "reno", plain: true},
		"the user's bad text is ignored":  {environment: "uto=soon", program: "uto=1h", cc: "bbr", uto: time.Hour},
	} {
		t.Run(claim, func(t *testing.T) {
			t.Setenv("UTO_STACK", c.environment)
			setDefaults(t, c.program)
			factory := tcp.NewProtocol
			if c.builtWithCUBIC {
				factory = tcp.NewProtocolCUBIC
			}
			s := hiddenStack(factory)
			defer s.Destroy()
			if c.chosen != "" {
				if err := s.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.CongestionControlOption(c.chosen))); err != nil {
					t.Fatal(err)
				}
			}
			conn := acceptOn(s)
			if info := conn.Info(); info.CongestionControl != c.cc || info.UTO.Remote != c.uto || conn.Settings().Plain != c.plain {
				t.Errorf("got %s, the peer's timeout %v and %+v", info.CongestionControl, info.UTO.Remote, conn.Settings())
			}
			if endpoint, _ := conn.Endpoint().(*tcp.Endpoint); !endpoint.SACKPermitted {
				t.Error("SACK is off")
			}
		})
	}
}

func TestSetDefaultsLeavesOlderStacksAndRefusesBadText(t *testing.T) {
	t.Setenv("UTO_STACK", "")
	older := hiddenStack(tcp.NewProtocol)
	defer older.Destroy()
	setDefaults(t, "lmdr")
	for text, want := range map[string]string{"lmrd": `"lmrd" is no setting`, "off,lmdr": "give it alone"} {
		if err := stack.SetDefaults(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	newer := hiddenStack(tcp.NewProtocol)
	defer newer.Destroy()
	if !acceptOn(older).Settings().Plain || !acceptOn(newer).Info().LMDR.Negotiated {
		t.Error("want LMDR on the newer stack alone")
	}
}
