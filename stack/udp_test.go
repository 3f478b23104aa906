package stack_test

import (
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/stack"
)

func listenPacket(t *testing.T, s *stack.Stack, network, address string) net.PacketConn {
	t.Helper()
	socket, err := s.ListenPacket(network, address)
	check(t, err)
	check(t, socket.SetDeadline(time.Now().Add(patience)))
	return socket
}

func dial(t *testing.T, s *stack.Stack, network, address string) net.Conn {
	t.Helper()
	conn, err := s.DialContext(patient(t), network, address)
	check(t, err)
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	return conn
}

func errorOf[T any](_ T, err error) error { return err }

func TestUDPRepliesToEachKindOfAddress(t *testing.T) {
	n := newNetwork(t, stack.TCP{})
	server := listenPacket(t, n.server, "udp", ":7")
	for _, address := range []string{"10.0.0.2:7", "[fd00::2]:7", "[fe80::2%wire]:7"} {
		client := dial(t, n.client, "udp", address)
		text := strings.Repeat("more than one packet ", 200)
		write(t, client, text)
		buffer := make([]byte, 1<<16)
		size, from, err := server.ReadFrom(buffer)
		check(t, err)
		if from.String() != client.LocalAddr().String() || client.RemoteAddr().String() != address {
			t.Errorf("%s: sent from %v to %v, and received from %v", address, client.LocalAddr(), client.RemoteAddr(), from)
		}
		check(t, errorOf(server.WriteTo(buffer[:size], from)))
		expect(t, client, text)
	}
}

func TestUDPReadTakesOneDatagram(t *testing.T) {
	s := newStack(t, stack.Config{})
	server, client := listenPacket(t, s, "udp4", ":7"), dial(t, s, "udp", "localhost:7")
	for _, c := range []struct {
		sent, want string
		room       int
	}{{"too long", "too", 3}, {"", "", 3}, {"no room", "", 0}, {"last", "last", 9}} {
		write(t, client, c.sent)
		buffer := make([]byte, c.room)
		if size, _, err := server.ReadFrom(buffer); err != nil || string(buffer[:size]) != c.want {
			t.Errorf("%q: read %q, %v, want %q", c.sent, buffer[:size], err, c.want)
		}
	}
}

func TestUDPRefusalIsReportedOnce(t *testing.T) {
	n := newNetwork(t, stack.TCP{})
	for _, address := range []string{"10.0.0.2:7", "[fd00::2]:7"} {
		client, refused := dial(t, n.client, "udp", address), make(chan error)
		go func() { refused <- readError(client) }()
		time.Sleep(5 * time.Millisecond) // so that the read waits
		write(t, client, "anyone?")
		wantError(t, address, <-refused, syscall.ECONNREFUSED)

		server := listenPacket(t, n.server, "udp", address)
		check(t, errorOf(server.WriteTo([]byte("now"), client.LocalAddr())))
		expect(t, client, "now")
	}
}

func TestUDPDialTakesItsLocalAddressAndHearsOnlyItsPeer(t *testing.T) {
	n := newNetwork(t, stack.TCP{})
	client, err := n.client.DialUDP(netip.AddrPortFrom(netip.Addr{}, 500), serverAddr)
	check(t, err)
	check(t, client.SetDeadline(time.Now().Add(patience)))
	to := net.UDPAddrFromAddrPort(netip.MustParseAddrPort("10.0.0.1:500"))
	check(t, errorOf(listenPacket(t, n.server, "udp", ":81").WriteTo([]byte("stray"), to)))
	check(t, errorOf(must(n.server.ListenUDP(serverAddr)).WriteTo([]byte("peer"), to)))
	expect(t, client, "peer")
	if client.LocalAddr().String() != to.String() {
		t.Errorf("the local address is %v", client.LocalAddr())
	}
}

func TestUDPReadEnds(t *testing.T) {
	for how, c := range map[string]struct {
		end  func(*stack.Stack, net.Conn) error
		want error
	}{
		"deadline":    {func(_ *stack.Stack, c net.Conn) error { return c.SetDeadline(time.Now().Add(time.Millisecond)) }, os.ErrDeadlineExceeded},
		"Close":       {func(_ *stack.Stack, c net.Conn) error { return c.Close() }, net.ErrClosed},
		"Stack.Close": {func(s *stack.Stack, _ net.Conn) error { return s.Close() }, net.ErrClosed},
	} {
		s := newStack(t, stack.Config{})
		conn, ended := dial(t, s, "udp", "127.0.0.1:7"), make(chan error)
		go func() { ended <- readError(conn) }()
		time.Sleep(5 * time.Millisecond) // so that the read waits
		check(t, c.end(s, conn))
		wantError(t, how+", read", <-ended, c.want)
		wantError(t, how+", write", writeError(conn), c.want)
	}
}

func TestUDPErrors(t *testing.T) {
	s := newStack(t, stack.Config{})
	v4, v6 := listenPacket(t, s, "udp4", ":7"), listenPacket(t, s, "udp6", ":7")
	unconnected, dialled := must(s.ListenUDP(netip.AddrPort{})), must(s.DialUDP(netip.AddrPort{}, netip.MustParseAddrPort("127.0.0.1:7")))
	to4, to6 := &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 7}, &net.UDPAddr{IP: net.IPv6loopback, Port: 7}
	wantError(t, "a port in use", errorOf(s.ListenPacket("udp", ":7")), syscall.EADDRINUSE)
	wantError(t, "another's address", errorOf(s.ListenPacket("udp", "10.9.9.9:8")), syscall.EADDRNOTAVAIL)
	wantError(t, "no route", errorOf(s.DialContext(t.Context(), "udp", "10.9.9.9:8")), noRouteError(s))
	wantError(t, "no peer", writeError(unconnected), syscall.EDESTADDRREQ)
	wantError(t, "two peers", errorOf(dialled.WriteTo(nil, to4)), net.ErrWriteToConnected)
	wantError(t, "too long for IPv4", errorOf(dialled.Write(make([]byte, 65508))), syscall.EMSGSIZE)
	wantError(t, "too long for IPv6", errorOf(v6.WriteTo(make([]byte, 65528), to6)), syscall.EMSGSIZE)
	for _, bad := range []net.Addr{nil, new(net.TCPAddr), &net.UDPAddr{IP: to4.IP}} {
		wantError(t, "a bad address", errorOf(v4.WriteTo(nil, bad)), syscall.EINVAL)
	}
	noUDP := must(stack.Extend(hiddenStack(tcp.NewProtocol), stack.TCP{}))
	defer func() { check(t, noUDP.Close()) }()
	for want, err := range map[string]error{
		"[::1]:7: not in the socket's family":     errorOf(v4.WriteTo(nil, to6)),
		"127.0.0.1:7: not in the socket's family": errorOf(v6.WriteTo(nil, to4)),
		"not in the peer's family":                errorOf(s.DialUDP(to6.AddrPort(), to4.AddrPort())),
		"unknown network":                         errorOf(s.ListenPacket("tcp", ":8")),
		"listens on no names":                     errorOf(s.ListenPacket("udp", "web.test:8")),
		"udp.NewProtocol":                         errorOf(noUDP.ListenPacket("udp", ":8")),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
