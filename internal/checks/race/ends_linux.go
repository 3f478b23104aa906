package race

import (
	"context"
	"net/netip"

	"github.com/uto-stack/uto-stack/internal/lab/live"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// ends are hosts in this process, which the rig removes. The first client is the one that is told of events.
type ends struct {
	clients []host
	server  host
	// work does the part of both sides' programs.
	work func(context.Context) error
}

func (e ends) Ports() (clients, servers []realtime.Port) {
	for _, h := range e.clients {
		clients = append(clients, h.port())
	}
	return clients, []realtime.Port{e.server.port()}
}

func (e ends) RunClient(ctx context.Context) (live.Exit, error) { return live.Exit{}, e.work(ctx) }

func (e ends) Tell(_ context.Context, side scenario.Side, notice scenario.Notice) error {
	[...]host{scenario.Client: e.clients[0], scenario.Server: e.server}[side].tell(notice)
	return nil
}

func (ends) Stop()        {}
func (ends) Close() error { return nil }

// sentBy selects, for a meter, what one side sends between a client and the server.
func sentBy(side scenario.Side, client netip.Addr) func(from, to netip.AddrPort) bool {
	pair := [...]netip.Addr{scenario.Client: client, scenario.Server: addrs[scenario.Server]}
	return func(from, to netip.AddrPort) bool {
		return from.Addr() == pair[side] && to.Addr() == pair[side.Other()]
	}
}
