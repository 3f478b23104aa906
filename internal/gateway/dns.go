package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/dns"
	"github.com/uto-stack/uto-stack/internal/dns/lookup"
	"github.com/uto-stack/uto-stack/internal/relay"
)

const dnsPort = dns.Port

// serveDNS answers UDP on port 53 of each of the stack's addresses.
func (g *Gateway) serveDNS(nic tcpip.NICID) error {
	for _, own := range g.config.Own {
		local := tcpip.FullAddress{NIC: nic, Addr: basestack.Address(own.Addr()), Port: dnsPort}
		socket, err := gonet.DialUDP(g.stack.GVisor(), &local, nil, basestack.Protocol(own.Addr()))
		if err != nil {
			return fmt.Errorf("--egress cannot answer DNS: %w", err)
		}
		context.AfterFunc(g.ctx, func() { _ = socket.Close() })
		g.running.Go(func() { dns.ServeUDP(g.ctx, socket, g.forwarder(netip.AddrPortFrom(own.Addr(), dnsPort))) })
	}
	return nil
}

// forwarder passes the queries that arrive at local to the host's name servers.
func (g *Gateway) forwarder(local netip.AddrPort) dns.Handler {
	return func(q dns.Query, reply func([]byte)) {
		f := flow{"DNS", q.Client, local}
		_, release, err := g.admit(f.from.Addr(), queries)
		if err != nil {
			g.reportRefusal(f, err)
			reply(dns.ServerFailure(q.Message))
			return
		}
		g.running.Go(func() {
			defer release()
			answer, err := dns.Forward(g.ctx, g.nameServerDialer(f.from.Addr()), g.config.NameServers(), q)
			if err != nil {
				g.reportFailedDial(f, err)
			}
			reply(answer)
		})
	}
}

// nameServerDialer serves one query, which was admitted with one socket. Each further
// socket counts as another query of the peer's.
func (g *Gateway) nameServerDialer(from netip.Addr) lookup.Dialer {
	var dialed atomic.Bool
	return func(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
		if dialed.Swap(true) {
			_, release, err := g.admit(from, queries)
			if err != nil {
				return nil, err
			}
			context.AfterFunc(ctx, release)
		}
		return dns.DialHost(ctx, network, server)
	}
}

// dialForwarder makes the forwarder the far side of a relay, so that a peer's connection
// to it counts like any other.
func (g *Gateway) dialForwarder(client, local netip.AddrPort) relay.Dialer {
	return func(context.Context) (relay.Conn, error) {
		if !g.begin() {
			return nil, net.ErrClosed
		}
		var near, far pipeEnd
		far.PipeReader, near.PipeWriter = io.Pipe()
		near.PipeReader, far.PipeWriter = io.Pipe()
		go func() {
			defer g.running.Done()
			dns.ServeTCP(g.ctx, far, client, g.forwarder(local))
		}()
		return near, nil
	}
}

// pipeEnd is a [relay.Conn] within the process.
type pipeEnd struct {
	*io.PipeReader
	*io.PipeWriter
}

func (p pipeEnd) Close() error       { return errors.Join(p.PipeReader.Close(), p.CloseWrite()) }
func (p pipeEnd) CloseWrite() error  { return p.PipeWriter.Close() }
func (p pipeEnd) Abort()             { _ = p.Close() }
func (pipeEnd) Broken() bool         { return false }
func (pipeEnd) Delivered() bool      { return true }
func (pipeEnd) Unacknowledged() int  { return 0 }
func (pipeEnd) LocalAddr() net.Addr  { return nil }
func (pipeEnd) RemoteAddr() net.Addr { return nil }
