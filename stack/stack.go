package stack

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/link/loopback"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/basestack"
)

// ErrUnpatched means that the program is linked with stock gVisor.
var ErrUnpatched = errors.New("this program is linked with unpatched gVisor: " +
	"run `uto-stack fork apply` in its module and build again")

// Config sets up a stack for [New]. The zero value has IPv4, IPv6, BBR, SACK and Eifel.
type Config struct {
	// TCP is what connections and listeners start with.
	TCP TCP
	// UTOPolicy limits what peers can make the stack adopt.
	UTOPolicy UTOPolicy
	// CongestionControl is "bbr" (also meant by ""), "cubic" or "reno". Plain TCP has
	// no BBR, and runs CUBIC in its place.
	CongestionControl string
	// NameServers are the DNS servers that the stack asks: see [Stack.SetNameServers].
	NameServers []netip.AddrPort
}

// Link is a network interface, for [Stack.Attach].
type Link struct {
	// Name may be empty. It is the zone of link-local addresses on the link.
	Name string
	// Endpoint carries the packets. gVisor has endpoints for a file descriptor
	// ([gvisor.dev/gvisor/pkg/tcpip/link/fdbased]), for packets that the program moves
	// ([gvisor.dev/gvisor/pkg/tcpip/link/channel]), and between two stacks
	// ([gvisor.dev/gvisor/pkg/tcpip/link/pipe]).
	Endpoint gvisorstack.LinkEndpoint
	// Addrs are the stack's addresses, each with its on-link prefix length.
	Addrs []netip.Prefix
	// Gateways are the next hops of the default routes, one a family at most.
	// A link without link addresses, such as a tunnel, needs none.
	Gateways []netip.Addr
}

// Stack is a network stack, from [New] or [Extend]. Its methods are safe for concurrent use.
type Stack struct {
	gvisor   *gvisorstack.Stack
	protocol bridge.Protocol
	loopback tcpip.NICID // zero in a stack that the program built

	nameServers atomic.Pointer[[]netip.AddrPort]

	// mu keeps Close from missing an endpoint or a link that is being added.
	mu     sync.RWMutex
	closed bool
}

// New returns a stack whose one link is "lo", with 127.0.0.1 and ::1.
func New(config Config) (*Stack, error) {
	gvisor, err := basestack.New(basestack.Options{CC: bridge.Config{TCP: config.TCP, CongestionControl: config.CongestionControl}.Algorithm()})
	if err != nil {
		return nil, err
	}
	s, err := Extend(gvisor, config.TCP)
	if err == nil {
		err = s.SetUTOPolicy(config.UTOPolicy)
	}
	if err == nil {
		err = s.SetNameServers(config.NameServers...)
	}
	if err == nil {
		s.loopback, err = basestack.AddNIC(gvisor, basestack.NIC{
			Name:     "lo",
			Endpoint: loopback.New(),
			Addrs:    []netip.Prefix{netip.MustParsePrefix("127.0.0.1/8"), netip.MustParsePrefix("::1/128")},
		})
	}
	if err != nil {
		gvisor.Destroy()
		return nil, err
	}
	return s, nil
}

// Extend turns the extensions on in a stack that the program built itself, for
// every TCP endpoint made from now on. The settings replace those of [SetDefaults]
// and UTO_STACK. Unless the program has named a congestion control, that becomes
// BBR. Extend changes nothing else, and starts no goroutine.
func Extend(gvisor *gvisorstack.Stack, settings TCP) (*Stack, error) {
	if gvisor == nil || gvisor.TransportProtocolInstance(tcp.ProtocolNumber) == nil {
		return nil, errors.New("the stack has no TCP: build it with tcp.NewProtocol among its transport protocols")
	}
	protocol, ok := gvisor.TransportProtocolInstance(tcp.ProtocolNumber).(bridge.Protocol)
	if !ok {
		return nil, ErrUnpatched
	}
	if err := protocol.SetExtensions(settings); err != nil {
		return nil, err
	}
	return &Stack{gvisor: gvisor, protocol: protocol}, nil
}

// SetUTOPolicy replaces the stack's defences. Open connections come under the
// new limits when they next wait for their peer, and keep their places under the caps.
func (s *Stack) SetUTOPolicy(policy UTOPolicy) error { return s.protocol.SetUTOPolicy(policy) }

// Attach adds a link with its addresses and routes. Where links tie for a
// destination, the first one attached wins. [Stack.Close] closes the endpoint.
func (s *Stack) Attach(link Link) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	if _, err := basestack.AddNIC(s.gvisor, basestack.NIC(link)); err != nil {
		return err
	}
	return s.loopBack(link.Addrs)
}

// loopBack lets the stack reach its own addresses. gVisor's HandleLocal would
// too, but it drops every packet on a promiscuous NIC, which forwarders use.
func (s *Stack) loopBack(own []netip.Prefix) error {
	if s.loopback == 0 {
		return nil
	}
	for _, prefix := range own {
		addr := prefix.Addr()
		if addr.IsLinkLocalUnicast() || s.loopsBack(addr) {
			continue
		}
		if err := basestack.AddAddress(s.gvisor, s.loopback, netip.PrefixFrom(addr, addr.BitLen())); err != nil {
			return err
		}
	}
	return nil
}

func (s *Stack) loopsBack(addr netip.Addr) bool {
	for _, assigned := range s.gvisor.AllAddresses()[s.loopback] {
		if assigned.AddressWithPrefix.Address == basestack.Address(addr) {
			return true
		}
	}
	return false
}

// GVisor returns the stack underneath, for routes, forwarders and counters.
func (s *Stack) GVisor() *gvisorstack.Stack { return s.gvisor }

// Close resets every connection, closes the listeners, the UDP sockets and the links,
// and waits for the stack's goroutines. Data not yet delivered is lost.
func (s *Stack) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	s.gvisor.Close()
	// A listener may have handed out one more connection while gVisor went
	// through its list, and Wait would wait for that one.
	for _, late := range s.gvisor.RegisteredEndpoints() {
		late.Abort()
	}
	s.gvisor.Wait()
	s.protocol.Events().Close()
	return nil
}
