// Package gateway makes a stack a gateway: it ends the TCP and UDP that peers
// send to other hosts, and dials those hosts from this one.
package gateway

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/stack"
)

// Config is a gateway's rules, and what it shares with the other relays.
type Config struct {
	Policy
	Caps Caps
	// PeerOf names the peer that owns a source address. Where it
	// returns "", the address is a peer of its own.
	PeerOf func(netip.Addr) string
	// NameServers returns the servers that answer for port 53 of the stack.
	NameServers func() []netip.AddrPort
	// Descriptors, Buffers and Reserves are the limits of all relays, of which each peer gets a share.
	Descriptors, Buffers, Reserves *relay.Limit
	// Dial runs a dial on the host, and may end it early.
	Dial func(context.Context, relay.Dialer) (relay.Conn, error)
	// Adapt makes a connection one side of a relay, which charges its peer's [Gateway.Shares].
	Adapt func(*stack.Conn) relay.Conn
	// Report is told of each refusal and failure. Peers decide how often that is.
	Report func(peer string, err error)
}

// Gateway serves the peers on one link.
type Gateway struct {
	config  Config
	stack   *stack.Stack
	ctx     context.Context
	cancel  func()
	peers   *peers
	link    atomic.Int32 // the link's NIC
	running sync.WaitGroup

	refused, failed atomic.Uint64
	// mappings holds each *mapping by its peer's address and port.
	mappings sync.Map

	// mu also keeps Close from missing a job that is starting.
	mu        sync.Mutex
	listeners map[netip.AddrPort]*Listener
	// dials holds the way to end each one.
	dials map[flow]func()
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
	g := &Gateway{config: config, stack: s, peers: newPeers(config), listeners: make(map[netip.AddrPort]*Listener), dials: make(map[flow]func())}
	g.ctx, g.cancel = context.WithCancel(ctx)
	g.forwardTCP()
	s.GVisor().SetTransportProtocolHandler(udp.ProtocolNumber, g.handleUDP)
	return g
}

// Attach adds the link to the stack, and accepts its packets for every destination.
func (g *Gateway) Attach(link stack.Link) error {
	filter := newFilter(link.Endpoint, g.config.Policy, g.handleEcho)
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

// Dial makes a connection of the stack itself, from its own address. gVisor would
// choose among the destinations of the peers' connections too.
func (g *Gateway) Dial(ctx context.Context, network string, remote netip.AddrPort) (net.Conn, error) {
	var from tcpip.FullAddress
	if to := remote.Addr(); !to.IsLoopback() && !g.config.isOwn(to) {
		source := g.config.source(to.WithZone(""))
		if !source.IsValid() {
			return nil, fmt.Errorf("dial %s %v: %w", network, remote, syscall.ENETUNREACH)
		}
		from = tcpip.FullAddress{NIC: tcpip.NICID(g.link.Load()), Addr: basestack.Address(source)}
	}
	return basestack.DialFrom(ctx, g.stack, network, from, remote)
}

// Stats returns the counters.
func (g *Gateway) Stats() Stats {
	stats := g.peers.count()
	stats.Refused, stats.Failed = g.refused.Load(), g.failed.Load()
	return stats
}

// Disown refuses the SYNs that wait for a dial, and ends the UDP mappings, of the addresses that have lost
// their peer. It returns the number of SYNs.
func (g *Gateway) Disown(lost func(netip.Addr) bool) (refused int) {
	g.mu.Lock()
	dials := maps.Clone(g.dials)
	g.mu.Unlock()
	for f, end := range dials {
		if lost(f.from.Addr()) {
			end()
			refused++
		}
	}
	for _, value := range g.mappings.Range {
		if m := value.(*mapping); lost(m.inside.Addr()) {
			m.close()
		}
	}
	return refused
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

// PeerOf names the peer that owns an address.
func (g *Gateway) PeerOf(a netip.Addr) string { return cmp.Or(g.config.PeerOf(a), a.String()) }

// Shares returns the limits on the memory of the peer that owns an address. They are its own until release.
func (g *Gateway) Shares(a netip.Addr) (buffers, reserves *relay.Limit, release func()) {
	p := g.peers.hold(g.PeerOf(a))
	return p.buffers, p.reserves, func() { g.peers.release(p) }
}

// AdmitClient finds room for a client of another relay, which needs that many descriptors, or says why there is none.
func (g *Gateway) AdmitClient(from netip.Addr, descriptors int64) (release func(), err error) {
	_, release, err = g.peers.take(g.PeerOf(from), clients, descriptors)
	return release, err
}

// admit takes one of the peer's places of a kind, or says why there is none.
func (g *Gateway) admit(from netip.Addr, k kind) (p *peer, release func(), err error) {
	return g.peers.take(g.PeerOf(from), k, 1)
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
	g.config.Report(g.PeerOf(f.from.Addr()), fmt.Errorf("refused %v: %w", f, why))
}

func (g *Gateway) reportFailedDial(f flow, why error) {
	g.failed.Add(1)
	g.report(f, why)
}

func (g *Gateway) report(f flow, err error) {
	if err != nil && g.ctx.Err() == nil {
		g.config.Report(g.PeerOf(f.from.Addr()), fmt.Errorf("%v: %w", f, err))
	}
}

func addr(a tcpip.Address) netip.Addr {
	converted, _ := netip.AddrFromSlice(a.AsSlice())
	return converted
}
