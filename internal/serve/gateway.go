package serve

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"gvisor.dev/gvisor/pkg/tcpip/link/loopback"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/dns"
	"github.com/uto-stack/uto-stack/internal/gateway"
	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/stack"
)

const resolvConf = "/etc/resolv.conf"

// newStack is [stack.New], but a gateway's stack takes packets for loopback
// addresses from its link. The gateway refuses them, or relays them to the host.
func (c Config) newStack() (*stack.Stack, error) {
	if len(c.Egress) == 0 {
		return stack.New(c.Stack)
	}
	cc := bridge.Config{TCP: c.Stack.TCP, CongestionControl: c.Stack.CongestionControl}.Algorithm()
	gvisor, err := basestack.New(basestack.Options{CC: cc, LoopbackOnLinks: true})
	if err != nil {
		return nil, err
	}
	own := []netip.Prefix{netip.MustParsePrefix("127.0.0.1/8"), netip.MustParsePrefix("::1/128")}
	for _, prefix := range c.Addrs {
		if a := prefix.Addr(); a.IsGlobalUnicast() && !holds(own, a) {
			own = append(own, netip.PrefixFrom(a, a.BitLen()))
		}
	}
	s, err := stack.Extend(gvisor, c.Stack.TCP)
	if err == nil {
		err = s.SetUTOPolicy(c.Stack.UTOPolicy)
	}
	if err == nil {
		err = s.Attach(stack.Link{Name: "lo", Endpoint: loopback.New(), Addrs: own})
	}
	if err != nil {
		gvisor.Destroy()
		return nil, err
	}
	return s, nil
}

// peerOf names the WireGuard peer that owns an inner address, or returns "".
func (s *server) peerOf(a netip.Addr) (name string) {
	if s.Link.Kind == link.WireGuard {
		name, _ = s.link.Tunnel().PeerOf(a)
	}
	return name
}

// openGateway does nothing without --egress. It comes before any expose, and before the link.
func (rs *relays) openGateway(peerOf func(netip.Addr) string) {
	if len(rs.config.Egress) > 0 {
		rs.gateway = gateway.New(rs.ctx, rs.stack, rs.gatewayConfig(peerOf))
	}
}

func (rs *relays) gatewayConfig(peerOf func(netip.Addr) string) gateway.Config {
	descriptors, memory := rs.limits.descriptors, rs.limits.memory
	return gateway.Config{
		Policy:      gateway.Policy{Allowed: rs.config.Egress, Own: rs.config.Addrs},
		Caps:        gateway.DefaultCaps(descriptors.Size(), memory.buffers.Size(), memory.reserves.Size()),
		PeerOf:      peerOf,
		NameServers: func() []netip.AddrPort { return dns.HostServers(resolvConf) },
		Descriptors: descriptors,
		Buffers:     memory.buffers,
		Reserves:    memory.reserves,
		Dial:        rs.bounded,
		Adapt:       func(c *stack.Conn) relay.Conn { return rs.newStackConn(c) },
		Report:      func(peer string, err error) { rs.reportForPeer("egress", peer, err) },
	}
}

func (rs *relays) reportForPeer(route, peer string, err error) {
	if count, due := rs.limits.gatewayProblems.count(peer); due {
		rs.log(fmt.Sprintf("%s: %v (%d refused or failed so far)", route, err, count))
	}
}

// accountOf returns the account for a connection of the stack: on a gateway, that of its peer.
func (rs *relays) accountOf(remote netip.Addr) account {
	if rs.gateway == nil {
		return account{rs.limits.memory.buffers, rs.limits.memory.buffers.Size, func() {}}
	}
	buffers, _, release := rs.gateway.Shares(remote)
	// Buffers shrink early, so that many downloads at once do not get the peer refused.
	return account{buffers, func() int64 { return buffers.Size() / 2 }, release}
}

// reservesOf returns the limit on the reserves of an expose's client.
func (rs *relays) reservesOf(client relay.Conn) (reserves *relay.Limit, release func()) {
	if rs.gateway == nil {
		return rs.limits.memory.reserves, func() {}
	}
	_, reserves, release = rs.gateway.Shares(addrOf(client.RemoteAddr()))
	return reserves, release
}

// byPeer holds the clients of a gateway's route to their peers' shares, also of the log.
// A client on the host is a peer like any other.
func (rs *relays) byPeer(route string, descriptors int64, service relay.Service) relay.Service {
	report := func(client relay.Conn, err error) {
		rs.reportForPeer(route, rs.gateway.PeerOf(addrOf(client.RemoteAddr())), err)
	}
	service.Admit = func(client relay.Conn) (func(), bool) {
		release, err := rs.gateway.AdmitClient(addrOf(client.RemoteAddr()), descriptors)
		if err != nil {
			report(client, fmt.Errorf("refused a client at %v: %w", client.RemoteAddr(), err))
		}
		return release, err == nil
	}
	handle := service.Handle
	service.Handle = func(ctx context.Context, client relay.Conn) error {
		if err := handle(ctx, client); err != nil && ctx.Err() == nil {
			report(client, err)
		}
		return nil
	}
	return service
}

func addrOf(a net.Addr) netip.Addr { return a.(*net.TCPAddr).AddrPort().Addr().Unmap() }

// attach gives the stack its link.
func (rs *relays) attach(l stack.Link) error {
	if rs.gateway != nil {
		return rs.gateway.Attach(l)
	}
	return rs.stack.Attach(l)
}

// listenInStack keeps an expose from the connections that peers send to other hosts.
func (rs *relays) listenInStack(local netip.AddrPort) (acceptor, error) {
	if rs.gateway != nil && (!local.Addr().IsValid() || local.Addr().IsLoopback()) {
		return rs.gateway.Listen(local)
	}
	return rs.stack.ListenTCP(local, nil)
}

func (c Config) egressName() string { return "egress " + strings.Trim(fmt.Sprint(c.Egress), "[]") }
