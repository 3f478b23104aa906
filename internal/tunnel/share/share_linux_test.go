package share_test

import (
	"bytes"
	"context"
	"crypto/ecdh"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.zx2c4.com/wireguard/conn"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/internal/relay/accept"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
	"github.com/uto-stack/uto-stack/internal/tunnel"
	"github.com/uto-stack/uto-stack/internal/tunnel/paths"
	"github.com/uto-stack/uto-stack/internal/tunnel/share"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
	"github.com/uto-stack/uto-stack/stack"
)

const (
	patience = 20 * time.Second
	echoPort = 7
)

func TestMain(m *testing.M) { rebuild.Test(m) }

// end is one end of a real tunnel over loopback.
type end struct {
	tunnel.Transport
	t       *testing.T
	inside  *share.Inside
	addrs   []netip.Prefix
	file    wgconf.File
	public  wgconf.Key
	udpPort atomic.Uint32
	log     chan string
}

func newEnd(t *testing.T, v4, v6 string) *end {
	key := must.Get(ecdh.X25519().GenerateKey(rand.Reader))
	e := &end{
		t: t, addrs: []netip.Prefix{netip.MustParsePrefix(v4), netip.MustParsePrefix(v6)}, log: make(chan string, 100),
		file: wgconf.File{PrivateKey: wgconf.Key(key.Bytes())}, public: wgconf.Key(key.PublicKey().Bytes()),
	}
	e.inside = share.New(func(line string) { e.log <- line })
	return e
}

// Open notes the port that the host chose.
func (e *end) Open(port uint16) ([]conn.ReceiveFunc, uint16, error) {
	receivers, port, err := e.Transport.Open(port)
	e.udpPort.Store(uint32(port))
	return receivers, port, err
}

func (e *end) start(peer *end, endpoint string) {
	e.file.Peers = []wgconf.Peer{{PublicKey: peer.public, AllowedIPs: []netip.Prefix{peer.addrs[0].Masked(), peer.addrs[1].Masked()}, Endpoint: endpoint}}
	e.Transport = paths.New(&e.file)
	opened := must.Get(tunnel.Open(tunnel.Config{
		File: &e.file, MTU: tunnel.DefaultMTU, Inside: e.inside, Transport: e, Report: e.inside.Report, Log: func(line string) { e.t.Log(line) },
	}))
	e.t.Cleanup(func() { _ = opened.Close() })
}

// user is a stack inside a tunnel.
type user struct {
	*stack.Stack
	t     *testing.T
	leave func()
}

func (e *end) attach() user {
	l, first, last, err := link.OpenShared(e.inside, tunnel.DefaultMTU, func(tunnel.Change) {})
	must.Succeed(e.t, err)
	s := must.Get(stack.New(stack.Config{}))
	if err := s.GVisor().SetPortRange(first, last); err != nil {
		e.t.Fatal(err)
	}
	must.Succeed(e.t, s.Attach(stack.Link{Endpoint: l.Endpoint(), Addrs: e.addrs}))
	u := user{s, e.t, sync.OnceFunc(func() { _, _ = s.Close(), l.Close() })}
	e.t.Cleanup(u.leave)
	return u
}

// inEachFamily gives a test the laptop's end, which has no user yet, a server at the other end, and their addresses.
func inEachFamily(t *testing.T, test func(t *testing.T, laptop *end, server user, near, far netip.Addr)) {
	for family, name := range []string{"IPv4", "IPv6"} {
		t.Run(name, func(t *testing.T) {
			gateway, laptop := newEnd(t, "10.0.0.1/24", "fd00::1/64"), newEnd(t, "10.0.0.2/24", "fd00::2/64")
			gateway.start(laptop, "")
			laptop.start(gateway, fmt.Sprint("127.0.0.1:", gateway.udpPort.Load()))
			test(t, laptop, gateway.attach(), laptop.addrs[family].Addr(), gateway.addrs[family].Addr())
		})
	}
}

// serveEcho returns how each of its TCP connections ends.
func (u user) serveEcho() <-chan error {
	local, ends := netip.AddrPortFrom(netip.Addr{}, echoPort), make(chan error, 10)
	listener, socket := must.Get(u.ListenTCP(local, nil)), must.Get(u.ListenUDP(local))
	go func() {
		for c := range accept.Loop(u.t.Context(), listener.Accept, nil) {
			go func() {
				_, err := io.Copy(c, c)
				ends <- err
			}()
		}
	}()
	go func() {
		for data := make([]byte, 1<<16); ; {
			n, from, err := socket.ReadFrom(data)
			if err != nil {
				return
			}
			_, _ = socket.WriteTo(data[:n], from)
		}
	}()
	return ends
}

func (u user) dial(network string, to netip.Addr, port uint16) net.Conn {
	u.t.Helper()
	ctx, cancel := context.WithTimeout(u.t.Context(), patience)
	defer cancel()
	c, err := u.DialContext(ctx, network, netip.AddrPortFrom(to, port).String())
	must.Succeed(u.t, err)
	must.Succeed(u.t, c.SetDeadline(time.Now().Add(patience)))
	return c
}

func (u user) received() uint64 { return u.GVisor().Stats().IP.PacketsReceived.Value() }

func (u user) ping(to netip.Addr) {
	u.t.Helper()
	protocol, request := header.ICMPv4ProtocolNumber, []byte{byte(header.ICMPv4Echo), 7: 1}
	if to.Is6() {
		protocol, request[0] = header.ICMPv6ProtocolNumber, byte(header.ICMPv6EchoRequest)
	}
	var queue waiter.Queue
	endpoint, refusal := u.GVisor().NewEndpoint(protocol, basestack.Protocol(to), &queue)
	if refusal == nil {
		refusal = endpoint.Connect(tcpip.FullAddress{Addr: basestack.Address(to)})
	}
	if refusal != nil {
		u.t.Fatal(refusal)
	}
	c := gonet.NewUDPConn(&queue, endpoint)
	defer func() { _ = c.Close() }()
	must.Succeed(u.t, c.SetDeadline(time.Now().Add(patience)))
	must.Get(c.Write(request))
	_, err := c.Read(request)
	must.Succeed(u.t, err)
}

func expectEcho(t *testing.T, c net.Conn, size int) {
	t.Helper()
	sent, got := make([]byte, size), make([]byte, size)
	rand.Read(sent)
	go func() { _, _ = c.Write(sent) }()
	if _, err := io.ReadFull(c, got); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("the echo of %d bytes to %v is wrong: %v", size, c.LocalAddr(), err)
	}
}

func await[T any](t *testing.T, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return value
}

func TestUsersComeAndGoWithoutDisturbingEachOther(t *testing.T) {
	inEachFamily(t, func(t *testing.T, laptop *end, server user, _, far netip.Addr) {
		ends := server.serveEcho()
		first := laptop.attach()
		early := first.dial("tcp", far, echoPort)
		late := laptop.attach().dial("tcp", far, echoPort)
		var transfers sync.WaitGroup
		transfers.Go(func() { expectEcho(t, early, 1<<20) })
		expectEcho(t, late, 1<<20)
		transfers.Wait()

		transfers.Go(func() { expectEcho(t, late, 1<<20) })
		defer transfers.Wait()
		first.leave()
		if err := await(t, ends); !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("the connection of the user that left ended with %v, want a reset", err)
		}
		expectEcho(t, laptop.attach().dial("tcp", far, echoPort), 1)
	})
}

func TestFragmentsErrorsAndEchoRepliesReachTheirUserAlone(t *testing.T) {
	inEachFamily(t, func(t *testing.T, laptop *end, server user, _, far netip.Addr) {
		server.serveEcho()
		idle, busy := laptop.attach(), laptop.attach()
		expectEcho(t, busy.dial("udp", far, echoPort), 5000)
		busy.ping(far)
		closed := busy.dial("udp", far, echoPort+1)
		must.Get(closed.Write([]byte{1}))
		if _, err := closed.Read([]byte{0}); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("a closed port gave %v", err)
		}
		if n := idle.received(); n != 0 {
			t.Errorf("the other user got %d packets", n)
		}
	})
}

func TestFixedPortBelongsToItsFirstUserUntilThatLeaves(t *testing.T) {
	inEachFamily(t, func(t *testing.T, laptop *end, server user, near, far netip.Addr) {
		other, listener := laptop.attach(), laptop.attach()
		other.ping(far) // so that the server knows where the laptop is
		server.ping(near)
		listener.serveEcho()
		expectEcho(t, server.dial("udp", near, echoPort), 5000)
		expectEcho(t, server.dial("tcp", near, echoPort), 1)

		server.serveEcho()
		same := must.Get(other.DialUDP(netip.AddrPortFrom(near, echoPort), netip.AddrPortFrom(far, echoPort)))
		must.Succeed(t, same.SetDeadline(time.Now().Add(patience)))
		must.Get(same.Write([]byte{1}))
		if line := await(t, laptop.log); !strings.Contains(line, "port 7 ") {
			t.Errorf("the warning is %q", line)
		}
		listener.leave()
		expectEcho(t, same, 100)
	})
}

func TestPortsRunOutAndComeBack(t *testing.T) {
	inside := share.New(nil)
	must.Succeed(t, inside.Close()) // Nothing reads it, so a user that leaves must not wait for that.
	var reports atomic.Int64
	attach := func() (*share.Attachment, error) {
		return inside.Attach(nil, true, func(tunnel.Change) { reports.Add(1) })
	}
	var users []*share.Attachment
	for range 81 {
		users = append(users, must.Get(attach()))
	}
	if first := users[0]; first.LastPort-first.FirstPort < 16000 {
		t.Errorf("the first user has only the ports %d to %d", first.FirstPort, first.LastPort)
	}
	_, err := attach()
	must.FailWith(t, err, "no ports left")
	users[5].Detach()
	inside.Report(tunnel.Change{Moved: true})
	if reports.Load() != 80 {
		t.Errorf("%d users were told of a move, want those that are attached", reports.Load())
	}
	if next := must.Get(attach()); next.FirstPort != users[5].FirstPort {
		t.Errorf("the next user's ports start at %d, want %d", next.FirstPort, users[5].FirstPort)
	}
}
