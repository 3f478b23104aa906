package serve

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/veth"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/gateway"
	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/stack"
)

const gatewayPatience = 20 * time.Second

// testGateway is a gateway to the host's 127.0.0.1, and one stack that plays all
// of its peers. Peer N has the addresses 10.77.N.2 and 10.77.N.3.
type testGateway struct {
	*relays
	t      testing.TB
	peers  *stack.Stack
	server *net.TCPListener
	lines  chan string
}

func newTestGateway(t testing.TB, adjust func(*gateway.Config)) *testGateway {
	return newTestGatewayWithin(t, func(*limits) {}, adjust)
}

func newTestGatewayWithin(t testing.TB, restrict func(*limits), adjust func(*gateway.Config)) *testGateway {
	settings := stack.TCP{UTO: stack.UTO{Enabled: true, Advertise: time.Hour}, LMDR: stack.LMDR{Enabled: true}}
	config := Config{
		Stack:     stack.Config{TCP: settings, CongestionControl: "reno"},
		Addrs:     []netip.Prefix{netip.MustParsePrefix("10.77.0.1/16")},
		Egress:    []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")},
		KeepAlive: time.Minute,
	}
	g := &testGateway{t: t, lines: make(chan string, 100)}
	log := func(line string) {
		select {
		case g.lines <- line:
		default:
		}
	}
	limits, err := newLimits(0, 0, log)
	must.Succeed(t, err)
	restrict(limits)
	s, err := config.newStack()
	must.Succeed(t, err)
	g.relays = newRelays(t.Context(), config, s, limits, log)
	own := g.gatewayConfig(func(a netip.Addr) string { return netip.PrefixFrom(a, 24).Masked().String() })
	adjust(&own)
	g.gateway = gateway.New(g.ctx, s, own)

	near, far := veth.NewPair(1500, 4096)
	must.Succeed(t, g.attach(stack.Link{Name: "link", Endpoint: near, Addrs: config.Addrs}))
	gvisor, err := basestack.New(basestack.Options{LoopbackOnLinks: true})
	must.Succeed(t, err)
	g.peers, err = stack.Extend(gvisor, settings)
	must.Succeed(t, err)
	must.Succeed(t, g.peers.Attach(stack.Link{Endpoint: far, Addrs: []netip.Prefix{netip.MustParsePrefix("10.77.0.2/16")}}))
	_, _ = gvisor.SetSpoofing(1, true), gvisor.SetPromiscuousMode(1, true)

	g.server, err = net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must.Succeed(t, err)
	t.Cleanup(func() {
		g.close()
		limits.close()
		must.Succeed(t, errors.Join(g.server.Close(), g.peers.Close(), s.Close()))
	})
	return g
}

func peerAddress(peer, host byte) tcpip.FullAddress {
	return tcpip.FullAddress{Addr: tcpip.AddrFrom4([4]byte{10, 77, peer, host})}
}

func (g *testGateway) dial(from tcpip.FullAddress) (*stack.Conn, error) {
	ctx, cancel := context.WithTimeout(g.ctx, gatewayPatience)
	defer cancel()
	return g.dialFrom(ctx, from, g.server.Addr().(*net.TCPAddr).AddrPort())
}

func (g *testGateway) dialFrom(ctx context.Context, from tcpip.FullAddress, to netip.AddrPort) (*stack.Conn, error) {
	c, err := basestack.DialFrom(ctx, g.peers, "tcp", from, to)
	conn, _ := c.(*stack.Conn)
	return conn, err
}

func (g *testGateway) connect(peer byte) (*stack.Conn, *net.TCPConn) {
	g.t.Helper()
	client, err := g.dial(peerAddress(peer, 2))
	must.Succeed(g.t, err)
	server, err := g.server.AcceptTCP()
	must.Succeed(g.t, err)
	g.t.Cleanup(func() { _ = server.Close() })
	deadline := time.Now().Add(gatewayPatience)
	_, _ = client.SetDeadline(deadline), server.SetDeadline(deadline)
	return client, server
}

// wantRefused dials from the peer's other address.
func (g *testGateway) wantRefused(peer byte, logged string) {
	g.t.Helper()
	if _, err := g.dial(peerAddress(peer, 3)); !errors.Is(err, syscall.ECONNREFUSED) {
		g.t.Fatalf("the dial gave %v, want a refusal", err)
	}
	g.wantLine(logged)
}

func (g *testGateway) wantLine(phrase string) {
	g.t.Helper()
	select {
	case line := <-g.lines:
		if !strings.Contains(line, phrase) {
			g.t.Errorf("the log says %q, want %q", line, phrase)
		}
	case <-time.After(gatewayPatience):
		g.t.Errorf("the log lacks %q", phrase)
	}
}

func (g *testGateway) await(claim string, holds func(gateway.Stats) bool) {
	g.t.Helper()
	for deadline := time.Now().Add(gatewayPatience); !holds(g.gateway.Stats()); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			g.t.Fatalf("waited in vain until %s: %+v", claim, g.gateway.Stats())
		}
	}
}

func (g *testGateway) sendUDP(peer byte, to netip.AddrPort, message []byte) net.Conn {
	from := peerAddress(peer, 2)
	c, err := gonet.DialUDP(g.peers.GVisor(), &from, &tcpip.FullAddress{Addr: basestack.Address(to.Addr()), Port: to.Port()}, header.IPv4ProtocolNumber)
	must.Succeed(g.t, err)
	_ = c.SetDeadline(time.Now().Add(gatewayPatience))
	_, err = c.Write(message)
	must.Succeed(g.t, err)
	return c
}

func (g *testGateway) listenUDP() (*net.UDPConn, netip.AddrPort) { return g.listenUDPOn("127.0.0.1") }

func (g *testGateway) listenUDPOn(address string) (*net.UDPConn, netip.AddrPort) {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(address)})
	must.Succeed(g.t, err)
	g.t.Cleanup(func() { _ = socket.Close() })
	_ = socket.SetDeadline(time.Now().Add(gatewayPatience))
	return socket, socket.LocalAddr().(*net.UDPAddr).AddrPort()
}

func TestGatewayConnectionsHaveTheStacksSettings(t *testing.T) {
	g := newTestGateway(t, func(*gateway.Config) {})
	client, server := g.connect(1)
	_, _ = client.Write([]byte{1})
	_, _ = server.Read(make([]byte, 1))
	conns := g.stack.Conns()
	if len(conns) != 1 || conns[0].UTO.Effective != time.Hour || !conns[0].LMDR.Negotiated || conns[0].CongestionControl != "reno" {
		t.Errorf("connections = %+v", conns)
	}
	for _, registered := range g.stack.GVisor().RegisteredEndpoints() {
		if e := registered.(tcpip.Endpoint); e.GetSockOpt(new(tcpip.TCPInfoOption)) == nil && !e.SocketOptions().GetKeepAlive() {
			t.Error("the connection has no keep-alive")
		}
	}
}

func TestGatewayPassesHalfClosesAndResets(t *testing.T) {
	g := newTestGateway(t, func(*gateway.Config) {})
	type end interface {
		net.Conn
		CloseWrite() error
	}
	for _, clientFirst := range []bool{true, false} {
		client, server := g.connect(1)
		ends := []end{server, client, server}
		if clientFirst {
			ends = []end{client, server, client}
		}
		for i := range 2 {
			_, err := io.WriteString(ends[i], "last words")
			must.Succeed(t, errors.Join(err, ends[i].CloseWrite()))
			if got, err := io.ReadAll(ends[i+1]); string(got) != "last words" || err != nil {
				t.Errorf("half-close %d gave %q, %v", i, got, err)
			}
		}

		client, server = g.connect(1)
		survivor := net.Conn(server)
		if clientFirst {
			client.Abort()
		} else {
			_, _, survivor = server.SetLinger(0), server.Close(), client
		}
		if _, err := io.ReadAll(survivor); !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("a reset arrived as %v", err)
		}
	}
	g.await("nothing is open", func(s gateway.Stats) bool { return s == gateway.Stats{} })
}

func TestPeerAtItsCapOfConnectionsIsRefusedAlone(t *testing.T) {
	g := newTestGateway(t, func(c *gateway.Config) { c.Caps.Connections = 2 })
	first, _ := g.connect(1)
	g.connect(1)
	g.wantRefused(1, "has 2 connections")
	g.connect(2)
	first.Abort()
	g.await("a place is free", func(s gateway.Stats) bool { return s == gateway.Stats{Peers: 2, Connections: 2, Refused: 1} })
	g.connect(1)
}

func TestHungDialsBlockNoOtherPeer(t *testing.T) {
	const hung = 3
	hang, hanging := make(chan struct{}, hung), make(chan struct{}, hung)
	g := newTestGateway(t, func(c *gateway.Config) {
		c.Caps.Opening = hung
		c.Dial = func(ctx context.Context, dial relay.Dialer) (relay.Conn, error) {
			select {
			case <-hang:
				hanging <- struct{}{}
				<-ctx.Done()
			default:
			}
			return dial(ctx)
		}
	})
	var dials sync.WaitGroup
	t.Cleanup(dials.Wait)
	for range hung {
		hang <- struct{}{}
		dials.Go(func() {
			if _, err := g.dial(peerAddress(1, 2)); err == nil {
				t.Error("the handshake ended before the dial")
			}
		})
		<-hanging
	}
	g.wantRefused(1, "has 3 connections that are opening")
	g.connect(2)
}

func TestPeerThatFillsItsShareOfMemoryIsRefusedAlone(t *testing.T) {
	// Less than a send buffer that has shrunk, so that it does not matter when it shrinks.
	g := newTestGateway(t, func(c *gateway.Config) { c.Caps.Buffers = 16 << 10 })
	client, server := g.connect(1)
	var written int64
	for chunk, err := make([]byte, 1<<20), error(nil); !errors.Is(err, os.ErrDeadlineExceeded); {
		_ = server.SetWriteDeadline(time.Now().Add(500 * time.Millisecond))
		var n int
		n, err = server.Write(chunk)
		written += int64(n)
	}
	g.wantRefused(1, "its share of")
	g.connect(2)

	must.Succeed(t, server.Close())
	if read, err := io.Copy(io.Discard, client); read != written || err != nil {
		t.Errorf("read %d of %d bytes: %v", read, written, err)
	}
}

func TestDNSQueryBeyondTheCapGetsServerFailure(t *testing.T) {
	var silent atomic.Value
	g := newTestGateway(t, func(c *gateway.Config) {
		c.Caps.Queries, c.NameServers = 1, func() []netip.AddrPort { return []netip.AddrPort{silent.Load().(netip.AddrPort)} }
	})
	_, address := g.listenUDP()
	silent.Store(address)
	query, _ := (&dnsmessage.Message{Header: dnsmessage.Header{ID: 7}}).Pack()
	gateway, answer := netip.MustParseAddrPort("10.77.0.1:53"), make([]byte, 512)
	g.sendUDP(1, gateway, query)
	n, err := g.sendUDP(1, gateway, query).Read(answer)
	must.Succeed(t, err)
	if got, err := new(dnsmessage.Parser).Start(answer[:n]); err != nil || got.ID != 7 || got.RCode != dnsmessage.RCodeServerFailure {
		t.Errorf("the answer is %v, %v", got, err)
	}
	g.wantLine("has 1 unanswered DNS queries")
}

func TestStalledDownloadsShareThePeersBuffers(t *testing.T) {
	const downloads, share = 12, 16 << 20
	g := newTestGateway(t, func(c *gateway.Config) { c.Caps.Buffers = share })
	for range downloads {
		client, server := g.connect(1)
		client.Endpoint().SocketOptions().SetReceiveBufferSize(64<<10, true)
		_ = server.SetWriteDeadline(time.Now().Add(50 * time.Millisecond))
		_, _ = server.Write(make([]byte, 8<<20))
	}
	if buffered := g.buffered(); buffered >= share {
		t.Errorf("the peer holds %d bytes, and its share is %d", buffered, share)
	}
}

// BenchmarkIdleGatewayConnections reports the memory of 200 peers with 49 idle
// connections each, which fit a limit of 20,000 descriptors. It includes the peers'
// and the server's ends, which share the process.
func BenchmarkIdleGatewayConnections(b *testing.B) {
	const peers, each = 200, 49
	inUse := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // empties the pools
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc + stats.StackInuse)
	}
	g := newTestGateway(b, func(*gateway.Config) {})
	before, data := inUse(), make([]byte, 1000)
	for i := range peers * each {
		client, server := g.connect(byte(1 + i%peers))
		_, _ = client.Write(data)
		_, _ = io.CopyN(server, server, int64(len(data)))
		_, err := io.ReadFull(client, data)
		must.Succeed(b, err)
	}
	b.ReportMetric((inUse()-before)/1024/peers/each, "KiB/connection")
	b.ReportMetric(0, "ns/op")
}
