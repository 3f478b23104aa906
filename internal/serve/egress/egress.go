// Package egress makes a stack a gateway: it ends the TCP and UDP that peers
// send to other hosts, and dials those hosts from this one.
package egress

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/serve/relay"
	"github.com/uto-stack/uto-stack/stack"
)

// Config is a gateway's rules, and what it shares with the other relays.
type Config struct {
	Policy
	Caps Caps
	// PeerOf names the peer that owns a source address. Where it is nil or
	// returns "", the address is a peer of its own.
	PeerOf func(netip.Addr) string
	// NameServers returns the servers that answer for port 53 of the stack.
	NameServers func() []netip.AddrPort
	// Reserves is the limit on all relays' reserves.
	Reserves *relay.Limit
	// Admit takes room for one socket on the host, or says why there is none.
	Admit func() (release func(), err error)
	// Dial runs a dial on the host, and may end it early.
	Dial func(context.Context, relay.Dialer) (relay.Conn, error)
	// Adapt makes a connection one side of a relay. It calls scarce with the length
	// of each write, and keeps the send buffer small while that reports true.
	Adapt func(c *stack.Conn, scarce func(n int) bool) relay.Conn
	// Report is told of each refusal and failure. Peers decide how often that is.
	Report func(error)
}

// Gateway serves the peers on one link.
type Gateway struct {
	config  Config
	stack   *stack.Stack
	ctx     context.Context
	cancel  func()
	peers   peers
	link    atomic.Int32 // the link's NIC
	running sync.WaitGroup

	refused, failed atomic.Uint64

	// mu also keeps Close from missing a job that is starting.
	mu        sync.Mutex
	listeners map[netip.AddrPort]*Listener
}

// Stats is a gateway's counters.
type Stats struct {
	// Peers, Connections and Flows are those that are open now.
	Peers, Connections, Flows uint64
	// Refused counts what the policy or a cap kept out, and Failed the dials that failed.
	Refused, Failed uint64
}

// New takes the TCP and UDP that no endpoint of s takes. It comes before s has its link.
func New(ctx context.Context, s *stack.Stack, config Config) *Gateway {
	g := &Gateway{config: config, stack: s, listeners: make(map[netip.AddrPort]*Listener)}
	g.ctx, g.cancel = context.WithCancel(ctx)
	g.peers = peers{caps: config.Caps, nameOf: config.PeerOf, reserves: config.Reserves, byName: make(map[string]*peer)}
	g.forwardTCP()
	s.GVisor().SetTransportProtocolHandler(udp.ProtocolNumber, g.handleUDP)
	return g
}

// Attach adds the link to the stack, and accepts its packets for every destination.
func (g *Gateway) Attach(link stack.Link) error {
	filter := newFilter(link.Endpoint, g.config.Policy)
	link.Endpoint = filter
	if err := g.stack.Attach(link); err != nil {
		return err
	}
	s := g.stack.GVisor()
	var nic tcpip.NICID
	for id, info := range s.NICInfo() {
		if info.Name == link.Name {
			nic = id
		}
	}
	g.link.Store(int32(nic))
	for _, set := range []func(tcpip.NICID, bool) tcpip.Error{s.SetPromiscuousMode, s.SetSpoofing} {
		if err := set(nic, true); err != nil {
			return fmt.Errorf("gVisor refuses to make the link a gateway: %s", err)
		}
	}
	if filter.Capabilities()&gvisorstack.CapabilityResolutionRequired == 0 {
		// A refusal needs a route back, also in a family in which the stack has no address.
		for all, family := range map[tcpip.Subnet]netip.Addr{header.IPv4EmptySubnet: netip.IPv4Unspecified(), header.IPv6EmptySubnet: netip.IPv6Unspecified()} {
			if !g.config.source(family).IsValid() {
				s.AddRoute(tcpip.Route{Destination: all, NIC: nic})
			}
		}
	}
	if err := g.serveDNS(nic); err != nil {
		return err
	}
	filter.start()
	return nil
}

// WithSource makes the stack's own dial to remote come from its own address. gVisor
// would choose among the destinations of the peers' connections too.
func (g *Gateway) WithSource(ctx context.Context, remote netip.Addr) context.Context {
	if remote.IsLoopback() || g.config.isOwn(remote) {
		return ctx
	}
	source := g.config.source(remote.WithZone(""))
	return basestack.WithSource(ctx, tcpip.FullAddress{NIC: tcpip.NICID(g.link.Load()), Addr: basestack.Address(source)})
}

// Stats returns the counters.
func (g *Gateway) Stats() Stats {
	stats := g.peers.count()
	stats.Refused, stats.Failed = g.refused.Load(), g.failed.Load()
	return stats
}

// Close resets the unfinished connections, and returns once they are gone.
// Handshakes end with the stack.
func (g *Gateway) Close() {
	g.mu.Lock()
	g.cancel()
	g.mu.Unlock()
	g.running.Wait()
}

// begin counts a job that Close waits for, unless the gateway has closed.
func (g *Gateway) begin() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() != nil {
		return false
	}
	g.running.Add(1)
	return true
}

// admit takes one of the peer's places of a kind, and room for a socket on the host.
func (g *Gateway) admit(from netip.Addr, k kind) (p *peer, release func(), err error) {
	if p, err = g.peers.take(from, k); err != nil {
		return nil, nil, err
	}
	releaseSocket, err := g.config.Admit()
	if err != nil {
		g.peers.release(p, k)
		return nil, nil, err
	}
	return p, func() { releaseSocket(); g.peers.release(p, k) }, nil
}

// flow is the addresses of a connection, or of an exchange of datagrams.
type flow struct {
	network  string
	from, to netip.AddrPort
}

func newFlow(network string, id gvisorstack.TransportEndpointID) flow {
	return flow{network, netip.AddrPortFrom(addr(id.RemoteAddress), id.RemotePort), netip.AddrPortFrom(addr(id.LocalAddress), id.LocalPort)}
}

func (f flow) String() string { return fmt.Sprintf("%s from %v to %v", f.network, f.from, f.to) }

func (g *Gateway) reportRefusal(f flow, why error) {
	g.refused.Add(1)
	g.config.Report(fmt.Errorf("refused %v: %w", f, why))
}

func (g *Gateway) reportFailedDial(f flow, why error) {
	g.failed.Add(1)
	g.report(f, why)
}

func (g *Gateway) report(f flow, err error) {
	if err != nil && g.ctx.Err() == nil {
		g.config.Report(fmt.Errorf("%v: %w", f, err))
	}
}

func addr(a tcpip.Address) netip.Addr {
	converted, _ := netip.AddrFromSlice(a.AsSlice())
	return converted
}
