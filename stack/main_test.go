package stack_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/faketime"
	"gvisor.dev/gvisor/pkg/tcpip/link/pipe"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
	"github.com/uto-stack/uto-stack/stack"
)

func TestMain(m *testing.M) { rebuild.Test(m) }

// patience only ends a test that would hang.
const patience = 30 * time.Second

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if _, isOp := errors.AsType[*net.OpError](got); !isOp || !errors.Is(got, want) {
		t.Errorf("%s: got %v, want a *net.OpError for %q", what, got, want)
	}
}

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func newStack(t testing.TB, config stack.Config) *stack.Stack {
	t.Helper()
	s, err := stack.New(config)
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

// wire is one end of a link, which counts what it is given and can be cut.
type wire struct {
	*pipe.Endpoint
	cut  atomic.Bool
	sent atomic.Int64
}

func (w *wire) WritePackets(packets gvisorstack.PacketBufferList) (int, tcpip.Error) {
	w.sent.Add(int64(packets.Len()))
	if w.cut.Load() {
		return packets.Len(), nil
	}
	return w.Endpoint.WritePackets(packets)
}

// network is two linked stacks, whose timers run only when clock is advanced.
type network struct {
	clock          *faketime.ManualClock
	client, server *stack.Stack
	uplink         *wire
}

var serverAddr = netip.MustParseAddrPort("10.0.0.2:80")

func newNetwork(t *testing.T, settings stack.TCP) *network {
	t.Helper()
	up, down := pipe.New("", "", 1500)
	n := &network{clock: faketime.NewManualClock(), uplink: &wire{Endpoint: up}}
	host := func(endpoint gvisorstack.LinkEndpoint, addrs ...string) *stack.Stack {
		gvisor, err := basestack.New(basestack.Options{Clock: n.clock})
		check(t, err)
		s, err := stack.Extend(gvisor, settings)
		check(t, err)
		t.Cleanup(func() { check(t, s.Close()) })
		check(t, s.Attach(stack.Link{Name: "wire", Endpoint: endpoint, Addrs: prefixes(addrs...)}))
		return s
	}
	n.client = host(n.uplink, "10.0.0.1/24", "fd00::1/64", "fe80::1/64")
	n.server = host(down, "10.0.0.2/24", "fd00::2/64", "fe80::2/64")
	return n
}

func (n *network) connect(t *testing.T) (client, server *stack.Conn) {
	t.Helper()
	return connect(t, n.client, n.server, serverAddr, nil, nil)
}

func connect(t *testing.T, from, to *stack.Stack, addr netip.AddrPort, dialing, listening *stack.TCP) (client, server *stack.Conn) {
	t.Helper()
	listener, err := to.ListenTCP(netip.AddrPortFrom(netip.Addr{}, addr.Port()), listening)
	check(t, err)
	defer func() { check(t, listener.Close()) }()
	client, err = from.DialTCP(patient(t), addr, dialing)
	check(t, err)
	server, err = listener.AcceptTCP(patient(t))
	check(t, err)
	check(t, client.SetDeadline(time.Now().Add(patience)))
	check(t, server.SetDeadline(time.Now().Add(patience)))
	return client, server
}

func write(t *testing.T, conn net.Conn, text string) {
	t.Helper()
	_, err := io.WriteString(conn, text)
	check(t, err)
}

func expect(t *testing.T, conn net.Conn, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != want {
		t.Fatalf("read %q, %v, want %q", got, err, want)
	}
}

func readError(conn net.Conn) error {
	_, err := conn.Read(make([]byte, 1))
	return err
}

func writeError(conn net.Conn) error {
	_, err := conn.Write([]byte{0})
	return err
}

// awaitEnd waits until the connection has ended, and leaves its error untaken.
func awaitEnd(t *testing.T, conn *stack.Conn) {
	t.Helper()
	for ctx := patient(t); conn.Endpoint().Readiness(waiter.EventHUp)&waiter.EventHUp == 0; time.Sleep(time.Millisecond) {
		check(t, ctx.Err())
	}
}
