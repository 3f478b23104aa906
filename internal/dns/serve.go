package dns

import (
	"context"
	"io"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/uto-stack/uto-stack/internal/dns/lookup"
	"github.com/uto-stack/uto-stack/internal/relay/accept"
)

const (
	// MaxQueries bounds the queries that [Serve] has in progress, and also its connections.
	MaxQueries = 256
	// idleTimeout ends a connection after its last query (RFC 7766, 6.2.3). It leaves time for the answer.
	idleTimeout = 30 * time.Second
)

// A Resolver returns the answer to a query, or nothing.
type Resolver func(context.Context, Query) []byte

// A Handler starts the work on a query. It calls reply once, with the answer or nothing,
// and may do so after it has returned.
type Handler func(q Query, reply func(answer []byte))

// Serve gives resolve the queries that arrive at either socket. Those past its limits wait in
// the sockets. It returns once both are closed, and all that they accepted has ended.
func Serve(ctx context.Context, udp net.PacketConn, tcp net.Listener, resolve Resolver) {
	var queries, connections errgroup.Group
	queries.SetLimit(MaxQueries)
	connections.SetLimit(MaxQueries)
	handle := func(q Query, reply func([]byte)) {
		queries.Go(func() error { reply(resolve(ctx, q)); return nil })
	}
	var datagrams sync.WaitGroup
	datagrams.Go(func() { ServeUDP(ctx, udp, handle) })
	for c := range accept.Loop(ctx, tcp.Accept, nil) {
		connections.Go(func() error { ServeTCP(ctx, c, addrPort(c.RemoteAddr()), handle); return nil })
	}
	datagrams.Wait()
	_, _ = connections.Wait(), queries.Wait()
}

// ServeUDP gives handle each datagram, until the socket is closed.
func ServeUDP(ctx context.Context, socket net.PacketConn, handle Handler) {
	buffer := make([]byte, math.MaxUint16)
	var size int
	receive := func() (client net.Addr, err error) {
		size, client, err = socket.ReadFrom(buffer)
		return client, err
	}
	for client := range accept.Loop(ctx, receive, nil) {
		handle(Query{Client: addrPort(client), Message: slices.Clone(buffer[:size])}, func(answer []byte) {
			if len(answer) > 0 {
				_, _ = socket.WriteTo(answer, client) // The client asks again.
			}
		})
	}
}

// ServeTCP gives handle each query of a connection, and sends the answers as they come
// (RFC 7766, 6.2.1.1). It closes c once the client has no more to ask, or ctx ends.
func ServeTCP(ctx context.Context, c io.ReadWriteCloser, client netip.AddrPort, handle Handler) {
	hangUp := func() { _ = c.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	idle := time.AfterFunc(idleTimeout, hangUp)
	defer idle.Stop()

	var unanswered sync.WaitGroup
	defer unanswered.Wait()
	var writing sync.Mutex
	reply := func(answer []byte) {
		defer unanswered.Done()
		if len(answer) == 0 {
			hangUp()
			return
		}
		writing.Lock()
		defer writing.Unlock()
		_, _ = c.Write(lookup.Frame(answer)) // The next read fails too.
	}
	for {
		message, err := lookup.ReadFramed(c)
		if err != nil {
			return
		}
		idle.Reset(idleTimeout)
		unanswered.Add(1)
		handle(Query{TCP: true, Client: client, Message: message}, reply)
	}
}

// addrPort returns the zero value for a connection that has lost its peer already.
func addrPort(address net.Addr) netip.AddrPort {
	if a, ok := address.(interface{ AddrPort() netip.AddrPort }); ok {
		return netip.AddrPortFrom(a.AddrPort().Addr().Unmap(), a.AddrPort().Port())
	}
	return netip.AddrPort{}
}
