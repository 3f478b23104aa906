package stack_test

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/nettest"

	"github.com/uto-stack/uto-stack/stack"
)

var loopbackAddr = netip.MustParseAddrPort("127.0.0.1:80")

func TestConnIsANetConn(t *testing.T) {
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		s := newStack(t, stack.Config{})
		client, server := connect(t, s, s, loopbackAddr, nil, nil)
		return client, server, func() { check(t, s.Close()) }, nil
	})
}

func TestHalfClose(t *testing.T) {
	client, server := newNetwork(t, stack.TCP{}).connect(t)
	write(t, client, "question")
	check(t, client.CloseWrite())
	wantError(t, "write after CloseWrite", writeError(client), syscall.EPIPE)
	if got, err := io.ReadAll(server); string(got) != "question" || err != nil {
		t.Fatalf("the server read %q, %v", got, err)
	}
	write(t, server, "answer")
	check(t, server.Close())
	if got, err := io.ReadAll(client); string(got) != "answer" || err != nil {
		t.Fatalf("the client read %q, %v", got, err)
	}
}

func TestCloseReadLeavesWriting(t *testing.T) {
	client, server := newNetwork(t, stack.TCP{}).connect(t)
	check(t, client.CloseRead())
	if got, err := io.ReadAll(client); len(got) != 0 || err != nil {
		t.Fatalf("read %q, %v, want the end", got, err)
	}
	write(t, client, "still")
	expect(t, server, "still")
}

func TestFailureNeverReadsAsTheEnd(t *testing.T) {
	failures := map[string]struct {
		cause func(t *testing.T, n *network, client, server *stack.Conn)
		want  error
	}{
		"reset": {func(_ *testing.T, _ *network, _, server *stack.Conn) { server.Abort() }, syscall.ECONNRESET},
		"reset after FIN": {func(t *testing.T, _ *network, _, server *stack.Conn) {
			check(t, server.CloseWrite())
			server.Abort()
		}, syscall.ECONNRESET},
		"timeout": {func(t *testing.T, n *network, client, _ *stack.Conn) {
			n.uplink.cut.Store(true)
			write(t, client, "lost")
			n.clock.Advance(2 * time.Minute)
		}, syscall.ETIMEDOUT},
		"stack closed": {func(t *testing.T, n *network, _, _ *stack.Conn) { check(t, n.client.Close()) }, syscall.ECONNABORTED},
	}
	firstCalls := map[string]func(net.Conn) error{
		"Read":       readError,
		"Write":      writeError,
		"CloseWrite": func(c net.Conn) error { return c.(*stack.Conn).CloseWrite() },
	}
	for name, failure := range failures {
		for callName, first := range firstCalls {
			t.Run(name+", then "+callName, func(t *testing.T) {
				n := newNetwork(t, stack.TCP{UserTimeout: time.Minute})
				client, server := n.connect(t)
				failure.cause(t, n, client, server)
				awaitEnd(t, client)
				wantError(t, "the first call", first(client), failure.want)
				wantError(t, "Read", readError(client), failure.want)
				wantError(t, "Write", writeError(client), failure.want)
				if got := client.RemoteAddr().String(); got != serverAddr.String() {
					t.Errorf("the remote address is now %s", got)
				}
			})
		}
	}
}

func TestDataBeforeAResetIsRead(t *testing.T) {
	client, server := newNetwork(t, stack.TCP{}).connect(t)
	write(t, server, "last words")
	server.Abort()
	awaitEnd(t, client)
	wantError(t, "Write", writeError(client), syscall.ECONNRESET)
	expect(t, client, "last words")
	wantError(t, "Read", readError(client), syscall.ECONNRESET)
}

func TestCloseEndsEveryCall(t *testing.T) {
	n := newNetwork(t, stack.TCP{})
	client, _ := n.connect(t)
	n.uplink.cut.Store(true)
	var blocked sync.WaitGroup
	for range 2 {
		blocked.Go(func() { wantError(t, "Read", readError(client), net.ErrClosed) })
		blocked.Go(func() {
			_, err := client.Write(make([]byte, 8<<20))
			wantError(t, "Write", err, net.ErrClosed)
		})
	}
	check(t, client.Close())
	blocked.Wait()
	wantError(t, "Close", client.Close(), net.ErrClosed)
	wantError(t, "CloseWrite", client.CloseWrite(), net.ErrClosed)
	wantError(t, "SetDeadline", client.SetDeadline(time.Time{}), net.ErrClosed)
	wantError(t, "Configure", client.Configure(stack.TCP{}), net.ErrClosed)
}

func TestDeadlineDoesNotHarmTheConnection(t *testing.T) {
	client, server := newNetwork(t, stack.TCP{}).connect(t)
	check(t, client.SetReadDeadline(time.Now().Add(time.Millisecond)))
	wantError(t, "Read", readError(client), os.ErrDeadlineExceeded)
	check(t, client.SetReadDeadline(time.Time{}))
	write(t, server, "late")
	expect(t, client, "late")
}

func TestConcurrentWritesDoNotInterleave(t *testing.T) {
	const size = 6 << 20 // above the send buffer, so each write has to wait
	s := newStack(t, stack.Config{})
	client, server := connect(t, s, s, loopbackAddr, nil, nil)
	var writers sync.WaitGroup
	defer writers.Wait()
	for letter := range byte(2) {
		writers.Go(func() {
			if _, err := client.Write(bytes.Repeat([]byte{letter}, size)); err != nil {
				t.Error(err)
			}
		})
	}
	got := make([]byte, size)
	for range 2 {
		_, err := io.ReadFull(server, got)
		check(t, err)
		if same := bytes.Count(got, got[:1]); same != size {
			t.Errorf("only %d of %d bytes in a row are from one write", same, size)
		}
	}
}

func TestNewConnNeedsTCP(t *testing.T) {
	if conn, err := stack.NewConn(nil, nil); err == nil {
		t.Errorf("got %v, want an error", conn)
	}
}
