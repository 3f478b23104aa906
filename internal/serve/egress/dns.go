package egress

import (
	"context"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/serve/relay"
	"github.com/uto-stack/uto-stack/internal/serve/resolve"
)

const dnsPort = 53

// serveDNS answers UDP on port 53 of each of the stack's addresses.
func (g *Gateway) serveDNS(nic tcpip.NICID) error {
	for _, own := range g.config.Own {
		local := tcpip.FullAddress{NIC: nic, Addr: basestack.Address(own.Addr()), Port: dnsPort}
		socket, err := gonet.DialUDP(g.stack.GVisor(), &local, nil, basestack.Protocol(own.Addr()))
		if err != nil {
			return fmt.Errorf("--egress cannot answer DNS: %w", err)
		}
		context.AfterFunc(g.ctx, func() { _ = socket.Close() })
		g.running.Go(func() { g.answerQueries(socket, netip.AddrPortFrom(own.Addr(), dnsPort)) })
	}
	return nil
}

func (g *Gateway) answerQueries(socket net.PacketConn, local netip.AddrPort) {
	for buffer := make([]byte, math.MaxUint16); g.ctx.Err() == nil; {
		n, client, err := socket.ReadFrom(buffer)
		if err != nil {
			continue // ICMP about an earlier answer, or the end
		}
		query := slices.Clone(buffer[:n])
		reply := func(message []byte) {
			if message != nil {
				_, _ = socket.WriteTo(message, client) // The client asks again.
			}
		}
		f := flow{"DNS", client.(*net.UDPAddr).AddrPort(), local}
		_, release, err := g.admit(f.from.Addr(), queries)
		if err != nil {
			g.reportRefusal(f, err)
			reply(resolve.ServerFailure(query))
			continue
		}
		g.running.Go(func() {
			answer, err := resolve.Forward(g.ctx, g.config.NameServers(), query)
			if release(); err != nil {
				g.reportFailedDial(f, err)
				answer = resolve.ServerFailure(query)
			}
			reply(answer)
		})
	}
}

// dialNameServer reaches the first of the host's name servers that accepts TCP.
func (g *Gateway) dialNameServer(reserves *relay.Limit) relay.Dialer {
	return func(ctx context.Context) (c relay.Conn, err error) {
		err = resolve.InTurn(ctx, g.config.NameServers(), func(ctx context.Context, server netip.AddrPort) (err error) {
			c, err = relay.DialHost(server.String(), reserves)(ctx)
			return err
		})
		return c, err
	}
}
