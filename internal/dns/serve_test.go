package dns

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/dns/lookup"
)

// failingListener and failingSocket fail at every other call.
type failingListener struct {
	net.Listener
	calls atomic.Int32
}

func (l *failingListener) Accept() (net.Conn, error) {
	if l.calls.Add(1)%2 == 1 {
		return nil, syscall.EMFILE
	}
	return l.Listener.Accept()
}

type failingSocket struct {
	net.PacketConn
	calls atomic.Int32
}

func (s *failingSocket) ReadFrom(p []byte) (int, net.Addr, error) {
	if s.calls.Add(1)%2 == 1 {
		return 0, nil, syscall.ENOMEM
	}
	return s.PacketConn.ReadFrom(p)
}

func TestServeOutlastsFailuresOfItsSockets(t *testing.T) {
	udp, tcp := must.Get(net.ListenPacket("udp", "127.0.0.1:0")), must.Get(net.Listen("tcp", "127.0.0.1:0"))
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		Serve(t.Context(), &failingSocket{PacketConn: udp}, &failingListener{Listener: tcp}, func(_ context.Context, q Query) []byte { return q.Message })
	}()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	for _, server := range []net.Addr{udp.LocalAddr(), tcp.Addr(), udp.LocalAddr(), tcp.Addr()} {
		echo := lookup.Exchange{Network: server.Network(), Query: []byte("echo"), MaxDatagram: 9, IsAnswer: func(m []byte) bool { return string(m) == "echo" }}
		_, err := echo.With(ctx, DialHost, addrPort(server))
		must.Succeed(t, err)
	}
	_, _ = udp.Close(), tcp.Close()
	<-ended
}

func TestASlowQueryHoldsUpNoOtherOfItsConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := net.Pipe()
		go ServeTCP(t.Context(), server, netip.AddrPort{}, func(q Query, reply func([]byte)) {
			time.AfterFunc(must.Get(time.ParseDuration(string(q.Message))), func() { reply(q.Message) })
		})
		began := time.Now()
		must.Get(client.Write([]byte("\x00\x0312s\x00\x021s")))
		if got := must.Get(io.ReadAll(client)); string(got) != "\x00\x021s\x00\x0312s" || time.Since(began) != idleTimeout {
			t.Errorf("got %q, and the end after %v", got, time.Since(began))
		}
	})
}
