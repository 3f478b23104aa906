package sandbox

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"

	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
	"github.com/uto-stack/uto-stack/internal/tunnel"
	"github.com/uto-stack/uto-stack/internal/tunnel/udp"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

const tunnelInterface = "eth0"

// maxRoutesText leaves room for the addresses in the runtime's argument, which Linux limits to 128 KiB.
const maxRoutesText = 112 << 10

// wireGuard is the network of a run with --wireguard. WireGuard runs in the
// launcher, which stays on the host's network, so the key never leaves it.
type wireGuard struct {
	path string
	file *wgconf.File
	// device and the link's two ends are nil until open.
	device     *tunnel.Tunnel
	ownEnd     *packetSocket
	sandboxEnd *os.File
}

func readTunnel(path string, say func(string)) (*wireGuard, error) {
	file, err := wgconf.Read(path)
	if err != nil {
		return nil, err
	}
	t := &wireGuard{path: path, file: file}
	routes := t.routes()
	if text, _ := json.Marshal(routes); len(text) > maxRoutesText { // Prefixes always marshal.
		return nil, fmt.Errorf("%s: its %d AllowedIPs are above run's limit of %d KiB as text: join them into shorter prefixes", path, len(routes), maxRoutesText>>10)
	}
	for _, warning := range file.Warnings {
		say("warning: " + warning)
	}
	return t, nil
}

func (t *wireGuard) mtu() int {
	if t.file.MTU != 0 {
		return t.file.MTU
	}
	return tunnel.DefaultMTU
}

// routes returns the peers' AllowedIPs, for the families in which the sandbox has an address.
// An Address adds no route to its subnet: where no peer has that, Linux too fails at once.
func (t *wireGuard) routes() (routes []netip.Prefix) {
	families := map[int]bool{}
	for _, own := range t.file.Addrs {
		families[own.Addr().BitLen()] = true
	}
	for _, peer := range t.file.Peers {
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
	text, servers := tunnelResolvConf(t.file, hosts)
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
	case len(unreachable) > 0 && len(t.file.DNS) > 0:
		say(fmt.Sprintf("warning: the file's DNS has no route to %v: add it to a peer's AllowedIPs in %s", unreachable[0], t.path))
	}
}

// open starts WireGuard, and gives the runtime the other end of its link.
func (t *wireGuard) open(container runsc.Container, runtime *exec.Cmd, say func(string)) error {
	inside, sandboxEnd, err := newPacketPair()
	if err != nil {
		return err
	}
	t.ownEnd, t.sandboxEnd = inside, sandboxEnd
	t.device, err = tunnel.Open(tunnel.Config{
		File: t.file, MTU: t.mtu(), Inside: inside, Transport: udp.New(t.file), Log: say,
		Report: func(change tunnel.Change) { report(container, change) },
	})
	if err != nil {
		return err
	}
	return giveLink(runtime, sandboxEnd, stackcalls.Link{MTU: t.mtu(), Addrs: t.file.Addrs, Routes: t.routes()})
}

func (t *wireGuard) isDrained() bool { return t.ownEnd.isDrained() }

// heldDatagram returns the destination of the last UDP datagram, if that still waits for a handshake.
func (t *wireGuard) heldDatagram() (to netip.Addr, held bool) {
	to, at := t.ownEnd.lastDatagram()
	return to, to.IsValid() && !t.device.HadKeysSince(at, to)
}

func (t *wireGuard) close() {
	if t.device != nil {
		_ = t.device.Close()
	}
	closeAll(t.sandboxEnd)
}
