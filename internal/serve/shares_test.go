package serve

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/gateway"
	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/stack"
)

// dialExpose connects a peer to an expose of the test's server, which it adds if need be.
func (g *testGateway) dialExpose(peer byte) (*stack.Conn, error) {
	_, _ = g.Add("expose", "80="+g.server.Addr().String())
	select {
	case <-g.started:
	default:
		g.start()
	}
	c, err := g.dialFrom(g.ctx, peerAddress(peer, 2), netip.MustParseAddrPort("10.77.0.1:80"))
	if err == nil {
		err = c.SetDeadline(time.Now().Add(gatewayPatience))
	}
	return c, err
}

func (g *testGateway) accept() *net.TCPConn {
	_ = g.server.SetDeadline(time.Now().Add(gatewayPatience))
	server := must.Get(g.server.AcceptTCP())
	g.t.Cleanup(func() { _ = server.Close() })
	_ = server.SetDeadline(time.Now().Add(gatewayPatience))
	return server
}

// stall writes until nothing more is taken, and returns the count.
func stall(c net.Conn) (written int64) {
	for chunk := make([]byte, 1<<20); ; {
		_ = c.SetWriteDeadline(time.Now().Add(100 * time.Millisecond))
		n, err := c.Write(chunk)
		written += int64(n)
		if n == 0 && written > 0 || err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return written
		}
	}
}

// buffered is what the gateway's stack really holds.
func (g *testGateway) buffered() (total int64) {
	for _, e := range g.stack.GVisor().RegisteredEndpoints() {
		if c, ok := e.(meteredEndpoint); ok {
			total += int64(c.BufferedBytes())
		}
	}
	return total
}

func TestGreedyPeersLeaveDescriptorsForAnother(t *testing.T) {
	g := newTestGatewayWithin(t, func(l *limits) { l.descriptors = relay.NewLimit(100) }, func(*gateway.Config) {})
	for peer := range byte(6) {
		for {
			if _, err := g.dial(peerAddress(1+peer, 2)); err != nil {
				break
			}
			g.accept()
		}
		g.wantLine("which is its cap") // Each peer gets its own line.
	}
	g.connect(9)
	g.connect(9)
}

func TestClientsOfAnExposeAreChargedToTheirPeer(t *testing.T) {
	g := newTestGateway(t, func(c *gateway.Config) { c.Caps.Connections = 1 })
	must.Get(g.dialExpose(1))
	g.accept()
	if c, err := g.dialExpose(1); err == nil {
		must.EndInReset(t, c)
	}
	g.wantLine("the peer has 1 connections to relays")
	must.Get(g.dialExpose(2))
	g.accept()
}

func TestStalledPeersLeaveMemoryForAnother(t *testing.T) {
	const buffers, peers, each = 16 << 20, 5, 4
	for name, isUpload := range map[string]bool{"downloads": false, "uploads": true} {
		t.Run(name, func(t *testing.T) {
			g := newTestGatewayWithin(t, func(l *limits) { l.memory.buffers = relay.NewLimit(buffers) }, func(*gateway.Config) {})
			type stream struct {
				from, to net.Conn
				size     chan int64
			}
			var streams []stream
			for i := range byte(peers * each) {
				client, server := g.connect(1 + i/each)
				client.Endpoint().SocketOptions().SetReceiveBufferSize(64<<10, true)
				client.Endpoint().SocketOptions().SetSendBufferSize(256<<10, true)
				s := stream{server, client, make(chan int64, 1)}
				if isUpload {
					s.from, s.to = client, server
				}
				streams = append(streams, s)
			}
			for _, s := range streams {
				go func() { s.size <- stall(s.from) }()
			}
			for _, s := range streams {
				s.size <- <-s.size
			}
			account := g.limits.memory.buffers
			g.await("all that is held is charged", func(gateway.Stats) bool { return account.Used() >= g.buffered() })
			if held := g.buffered(); held > 2*buffers {
				t.Errorf("the peers hold %d bytes, and the limit is %d", held, buffers)
			}

			client, server := g.connect(9)
			go func() { _, _ = server.Write(make([]byte, 1<<20)) }()
			must.Get(io.CopyN(io.Discard, client, 1<<20))
			var readers sync.WaitGroup
			for _, s := range streams {
				_ = s.to.SetReadDeadline(time.Now().Add(gatewayPatience))
				readers.Go(func() {
					if _, err := io.CopyN(io.Discard, s.to, <-s.size); err != nil {
						t.Error(err)
					}
				})
			}
			readers.Wait()
			g.await("nothing is charged", func(gateway.Stats) bool { return account.Used() == 0 })
		})
	}
}

func TestPeerOverItsShareLosesItsWindows(t *testing.T) {
	g := newTestGateway(t, func(*gateway.Config) {})
	client, server := g.connect(1)
	client.Endpoint().SocketOptions().SetSendBufferSize(256<<10, true)
	must.Get(client.Write([]byte{0})) // The ACK offers the whole window.
	must.Get(server.Read([]byte{0}))
	buffers, _, release := g.gateway.Shares(netip.MustParseAddr("10.77.1.2"))
	defer release()
	over := buffers.Size()
	buffers.Charge(over)
	must.Get(server.Write([]byte{0}))
	must.Get(client.Read([]byte{0}))
	for _, e := range g.stack.GVisor().RegisteredEndpoints() {
		if c, ok := e.(*tcp.Endpoint); ok {
			if size := c.SocketOptions().GetReceiveBufferSize(); size != 2*leastBuffer {
				t.Errorf("the receive buffer has %d bytes", size)
			}
		}
	}
	written := stall(client)
	if held := g.buffered(); held > 4*leastBuffer {
		t.Errorf("the connection holds %d bytes", held)
	}
	buffers.Release(over)
	must.Get(io.CopyN(io.Discard, server, written))
}

func TestTimeWaitIsChargedAndBounded(t *testing.T) {
	const room = 4
	g := newTestGateway(t, func(c *gateway.Config) { c.Caps.Buffers = 4 * room * timeWaitSize })
	for range 3 * room {
		client, server := g.connect(1)
		must.Succeed(t, server.CloseWrite())
		must.Get(io.ReadAll(client))
		must.Succeed(t, client.Close())
		must.Get(io.ReadAll(server))
		g.await("the relay has ended", func(s gateway.Stats) bool { return s.Connections == 0 })
	}
	var waiting int
	for _, e := range g.stack.GVisor().RegisteredEndpoints() {
		if c, ok := e.(*tcp.Endpoint); ok && c.EndpointState() == tcp.StateTimeWait {
			waiting++
		}
	}
	if waiting != room {
		t.Errorf("%d connections are in TIME-WAIT, want %d", waiting, room)
	}
}

func TestDisownedAddressLosesAllThatItHas(t *testing.T) {
	hang, hanging := make(chan struct{}, 1), make(chan struct{})
	g := newTestGateway(t, func(c *gateway.Config) {
		c.Dial = func(ctx context.Context, dial relay.Dialer) (relay.Conn, error) {
			select {
			case <-hang:
				close(hanging)
				<-ctx.Done()
			default:
			}
			return dial(ctx)
		}
	})
	keptClient, keptServer := g.connect(2)
	client, origin := g.connect(1)
	halfClosedClient, halfClosedServer := g.connect(1)
	must.Succeed(t, halfClosedClient.CloseWrite())
	must.Get(io.ReadAll(halfClosedServer))
	exposedClient, exposedServer := must.Get(g.dialExpose(1)), g.accept()
	udpServer, _ := g.listenUDP()
	mappedBy(t, udpServer, g.peerUDP(1, 0))
	mappedBy(t, udpServer, g.peerUDP(2, 0))
	hang <- struct{}{}
	dialed := make(chan error)
	go func() { _, err := g.dial(peerAddress(1, 2)); dialed <- err }()
	<-hanging

	(&server{stack: g.stack, relays: g.relays}).disown(netip.MustParsePrefix("10.77.1.0/24").Contains)
	for _, c := range []net.Conn{client, origin, halfClosedClient, exposedClient, exposedServer} {
		must.EndInReset(t, c)
	}
	if err := <-dialed; !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("the dial ended with %v", err)
	}
	g.await("only the other peer is left", func(s gateway.Stats) bool { return s == gateway.Stats{Peers: 1, Connections: 1, Flows: 1} })
	must.Get(keptClient.Write([]byte{0}))
	must.Get(keptServer.Read([]byte{0}))
}

func TestDataBeforeAResetArrivesThroughEveryRelay(t *testing.T) {
	g := newTestGateway(t, func(*gateway.Config) {})
	atPeer := must.Get(g.peers.ListenTCP(netip.MustParseAddrPort("10.77.0.2:9000"), nil))
	must.Succeed(t, g.socks("127.0.0.1:0"))
	socksAddress := g.routes[0].Listen
	forward := must.Get(g.Add("forward", "0=10.77.0.2:9000"))
	dialHost := func(address string) *net.TCPConn {
		c := must.Get(net.Dial("tcp", address))
		t.Cleanup(func() { _ = c.Close() })
		return c.(*net.TCPConn)
	}
	for _, route := range []struct {
		name    string
		connect func() (*stack.Conn, *net.TCPConn)
	}{
		{"egress", func() (*stack.Conn, *net.TCPConn) { return g.connect(1) }},
		{"expose", func() (*stack.Conn, *net.TCPConn) { return must.Get(g.dialExpose(1)), g.accept() }},
		{"forward", func() (*stack.Conn, *net.TCPConn) {
			c := dialHost(forward.Listen)
			return must.Get(atPeer.AcceptTCP(g.ctx)), c
		}},
		{"SOCKS", func() (*stack.Conn, *net.TCPConn) {
			c := dialHost(socksAddress)
			must.Get(c.Write([]byte{5, 1, 0, 5, 1, 0, 1, 10, 77, 0, 2, 9000 >> 8, 9000 & 255}))
			must.Get(io.ReadFull(c, make([]byte, 2+10)))
			return must.Get(atPeer.AcceptTCP(g.ctx)), c
		}},
	} {
		for _, hostResets := range []bool{true, false} {
			// The data fits the relay's first window, and is more than it can send at once.
			const size = 24 << 10
			onLink, onHost := route.connect()
			deadline := time.Now().Add(gatewayPatience)
			_, _ = onLink.SetDeadline(deadline), onHost.SetDeadline(deadline)
			must.Get(onLink.Write([]byte{0}))
			must.Get(onHost.Read([]byte{0}))
			survivor := net.Conn(onHost)
			if hostResets {
				must.Get(onHost.Write(make([]byte, size)))
				_, _, survivor = onHost.SetLinger(0), onHost.Close(), onLink
			} else {
				must.Get(onLink.Write(make([]byte, size)))
				for onLink.Endpoint().(meteredEndpoint).SendQueueBytes() > 0 {
					time.Sleep(time.Millisecond)
				}
				onLink.Abort()
			}
			if n, err := io.Copy(io.Discard, survivor); n != size || !errors.Is(err, syscall.ECONNRESET) {
				t.Errorf("%s, reset by the host: %v: got %d of %d bytes, then %v", route.name, hostResets, n, size, err)
			}
		}
	}
}
