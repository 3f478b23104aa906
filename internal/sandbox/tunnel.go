package sandbox

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/agent"
	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
	"github.com/uto-stack/uto-stack/internal/tunnel"
)

const tunnelInterface = "eth0"

// maxRoutesText leaves room for the addresses in the runtime's argument, which Linux limits to 128 KiB.
const maxRoutesText = 112 << 10

// hangUpGrace is how long a program has to end by itself when its tunnel is lost.
const hangUpGrace = 2 * time.Second

// wireGuard is the network of a run with --wireguard. WireGuard runs in the
// tunnel's agent, which stays on the host's network, so the key never leaves it.
type wireGuard struct {
	agent.Tunnel
	path string
	// link is nil until open.
	link *agent.Link
}

func newWireGuard(path string, shared agent.Tunnel) (*wireGuard, error) {
	t := &wireGuard{Tunnel: shared, path: path}
	routes := t.routes()
	if text, _ := json.Marshal(routes); len(text) > maxRoutesText { // Prefixes always marshal.
		return nil, fmt.Errorf("%s: its %d AllowedIPs are above run's limit of %d KiB as text: join them into shorter prefixes", path, len(routes), maxRoutesText>>10)
	}
	return t, nil
}

// routes returns the peers' AllowedIPs, for the families in which the sandbox has an address.
// An Address adds no route to its subnet: where no peer has that, Linux too fails at once.
func (t *wireGuard) routes() (routes []netip.Prefix) {
	families := map[int]bool{}
	for _, own := range t.File.Addrs {
		families[own.Addr().BitLen()] = true
	}
	for _, peer := range t.File.Peers {
		for _, route := range peer.AllowedIPs {
			if families[route.Addr().BitLen()] {
				routes = append(routes, route)
			}
		}
	}
	return routes
}

// prepare writes the files that replace the host's.
func (t *wireGuard) prepare(r *record, n *network, say func(string)) error {
	hosts, _ := os.ReadFile(resolvConfPath) // to a resolver, a missing one is empty
	text, servers := tunnelResolvConf(t.File, hosts)
	t.checkNameServers(servers, say)
	if err := os.WriteFile(r.path(wantedResolvConf), text, 0o600); err != nil {
		return err
	}
	n.etc = map[string]string{}
	if err := n.isolate(r); err != nil {
		return err
	}
	if path, ok := hideable(t.path); ok {
		n.etc[path] = r.path("empty")
		return os.WriteFile(n.etc[path], nil, 0o400)
	}
	return nil
}

func (t *wireGuard) checkNameServers(servers []netip.Addr, say func(string)) {
	routes := t.routes()
	unreachable := slices.DeleteFunc(slices.Clone(servers), func(server netip.Addr) bool {
		return slices.ContainsFunc(routes, func(route netip.Prefix) bool { return route.Contains(server) })
	})
	switch {
	case len(unreachable) == len(servers):
		say(fmt.Sprintf("warning: the program cannot look up names, as the tunnel leads to no name server: give %s a DNS line with a server within its AllowedIPs", t.path))
	case len(unreachable) > 0 && len(t.File.DNS) > 0:
		say(fmt.Sprintf("warning: the file's DNS has no route to %v: add it to a peer's AllowedIPs in %s", unreachable[0], t.path))
	}
}

// open joins the tunnel, and gives the runtime its link. If the tunnel is lost, the program gets signals as if its terminal were.
func (t *wireGuard) open(container runsc.Container, runtime *exec.Cmd, signals chan<- os.Signal) (err error) {
	t.link, err = t.Link(agent.Sandbox{
		Conns: container.Conns,
		Report: func(ctx context.Context, change tunnel.Change) {
			// A sandbox that is starting or ending has no connections, and any other recovers by its timers.
			_ = container.Report(ctx, stackcalls.Change{Moved: change.Moved, Probe: change.Probe}, change.Concerns)
		},
		Lost: func() {
			signals <- unix.SIGHUP
			time.Sleep(hangUpGrace)
			signals <- unix.SIGKILL
		},
	})
	if err != nil {
		return err
	}
	return giveLink(runtime, t.link.Socket, stackcalls.Link{
		MTU: tunnel.MTUOf(t.File), Addrs: t.File.Addrs, Routes: t.routes(), Ports: stackcalls.Ports{First: t.link.FirstPort, Last: t.link.LastPort},
	})
}
