package stackcalls

import (
	"context"
	"errors"
	"net/netip"
	"sync/atomic"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/urpc"

	"github.com/uto-stack/uto-stack/internal/relay"
)

// Client is a TCP connection of the host, for a port on the sandbox's loopback.
type Client struct {
	// FilePayload has the socket, and then a pipe for the outcome. The pipe is closed when
	// the relay ends. It gets a byte first, unless the launcher must reset the client.
	urpc.FilePayload
	Address netip.AddrPort
	Port    uint16
}

// published is the relay of one client.
type published struct {
	client *clientConn
	server *serverConn
	abort  func()
	ended  chan struct{}
	// outstanding is the count of bytes for the client that the launcher was last told.
	outstanding atomic.Int64
}

// Relay joins a client to its port, and returns at once. A call that lasted would hold a thread of the launcher.
func (l *Launcher) Relay(args *Client, _ *struct{}) error {
	if len(args.Files) != 2 {
		return errors.New("pass a socket and a pipe")
	}
	outcome, err := args.ReleaseFD(1)
	if err != nil {
		return err
	}
	socket, err := args.ReleaseFD(0)
	if err != nil {
		return errors.Join(err, outcome.Close())
	}
	if err := unix.SetNonblock(socket.FD(), true); err != nil { // so that Close ends a Read
		return errors.Join(err, socket.Close(), outcome.Close())
	}
	server, err := dialLoopback(l.stack, args.Port)
	if err != nil {
		return errors.Join(err, socket.Close(), outcome.Close())
	}
	ctx, abort := context.WithCancel(context.Background())
	p := &published{
		client: &clientConn{File: socket.ReleaseToFile("client"), address: args.Address},
		server: server, abort: abort, ended: make(chan struct{}),
	}
	l.state.addRelay(p)
	go func() {
		defer close(p.ended)
		defer func() { abort(); _ = outcome.Close() }()
		// At the sandbox's end, a client that has its whole stream may not have closed its own.
		if err := relay.Join(ctx, p.client, p.server); err == nil || ctx.Err() != nil && p.client.writeClosed.Load() {
			_, _ = outcome.Write([]byte{0})
		}
		if p.client.writeClosed.Load() {
			p.outstanding.Store(0)
		}
		l.state.removeRelay(p, int(p.outstanding.Load()))
	}()
	return nil
}

// held counts the bytes that have left the server, and have not reached the host's kernel.
func (p *published) held() int {
	unread, _ := p.server.endpoint.GetSockOptInt(tcpip.ReceiveQueueSizeOption)
	return max(unread, 0) + int(p.client.writing.Load())
}
