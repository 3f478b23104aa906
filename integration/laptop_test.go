//go:build integration

package integration

import (
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
)

const (
	// The server has these addresses on its loopback, so both uplinks reach them.
	serverIPv4 = "10.77.0.1"
	serverIPv6 = "fd77::1"
	// On both ports the server tells each HTTP client its address. The laptop's
	// firewall drops the second.
	openPort    = "80"
	droppedPort = "25"
)

// laptopFirewall admits only answers, ICMP and loopback, and forwards nothing.
const laptopFirewall = `table inet admin {
	chain input {
		type filter hook input priority filter; policy drop
		ct state established,related accept
		iifname lo accept
		meta l4proto { icmp, ipv6-icmp } accept
	}
	chain forward {
		type filter hook forward priority filter; policy drop
		tcp dport ` + droppedPort + ` drop
	}
}`

// laptop is a host with its own firewall, two uplinks and a neighbour. On
// network n, which is 10.77.n.0/24 and fd77:n::/64, the end on the left has
// address 1 and the end on the right has address 2.
//
//	server port1 ── 1 ── eth0 laptop    the default route, with metric 100
//	server port2 ── 2 ── eth1 laptop    the default route, with metric 200
//	laptop port3 ── 3 ── eth0 neighbour
//
// The neighbour and the server route to each other through the laptop, which
// does not forward.
type laptop struct {
	*host
	server, neighbour *host
}

func newLaptop(t *testing.T) *laptop {
	t.Helper()
	l := &laptop{host: newHost(t), server: newHost(t)}
	// A new namespace takes its IPv4 settings from the machine.
	l.Sysctl("ipv4/ip_forward=0", "ipv4/conf/all/rp_filter=0", "ipv4/conf/default/rp_filter=0")
	l.server.Sysctl("ipv4/conf/all/rp_filter=0", "ipv4/conf/default/rp_filter=0")
	for n := 1; n <= 2; n++ {
		l.server.wire(n, l.host, fmt.Sprint("eth", n-1))
		l.IP("route add default via 10.77.%d.1 metric %[1]d00\nroute add default via fd77:%[1]d::1 metric %[1]d00", n)
	}
	l.neighbour = l.attach(3)
	l.server.AddAddresses("lo", serverIPv4, serverIPv6)
	l.server.IP("route add 10.77.3.0/24 via 10.77.1.2; route add fd77:3::/64 via fd77:1::2")
	l.server.tellAddresses(":" + openPort)
	l.server.tellAddresses(":" + droppedPort)
	l.Run("nft", laptopFirewall)
	return l
}

// tellAddresses serves HTTP, and answers each client with its address.
func (h *host) tellAddresses(address string) {
	l := h.Listen(address)
	go func() {
		_ = http.Serve(l, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			client, _, _ := net.SplitHostPort(r.RemoteAddr)
			_, _ = fmt.Fprintln(w, client)
		}))
	}()
}

// wire joins h to a device of the leaf, on the networks 10.77.n.0/24 and
// fd77:n::/64. h has address 1, on portN, and the leaf has address 2.
func (h *host) wire(n int, leaf *host, leafDevice string) {
	h.t.Helper()
	h.IP("link add port%d type veth peer name %s netns %s", n, leafDevice, leaf.Path())
	for i, end := range []*host{h, leaf} {
		device := []string{fmt.Sprint("port", n), leafDevice}[i]
		end.IP(`link set %s addrgenmode none; link set %[1]s up; addr add 10.77.%[2]d.%[3]d/24 dev %[1]s
			addr add fd77:%[2]d::%[3]d/64 dev %[1]s nodad; addr add fe80::%[3]d/64 dev %[1]s nodad`, device, n, i+1)
	}
	// The kernel takes up to a second to act on the carrier, unless it is asked.
	h.IP("link show port%d", n)
	leaf.IP("link show %s", leafDevice)
}

// attach wires a new host to h, which is its default route.
func (h *host) attach(n int) *host {
	h.t.Helper()
	leaf := newHost(h.t)
	h.wire(n, leaf, "eth0")
	leaf.IP("route add default via 10.77.%d.1; route add default via fd77:%[1]d::1", n)
	return leaf
}

// networkState lists all that a run may change: addresses, routes, routing
// rules, firewall rules in their order, and the interfaces' kernel parameters.
func (h *host) networkState() []string {
	h.t.Helper()
	return strings.Split(h.Run("sh", "-c", `ip -o addr | cut -d '\' -f 1 | sort
		for family in -4 -6; do ip $family route show table all | sort; ip $family rule | grep -n .; done
		nft -s list ruleset | grep -n .
		for tool in iptables ip6tables; do $tool-legacy-save | grep -v '^#' | sed 's/ \[[0-9:]*\]$//' | grep -n .; done
		grep -rs . /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv?/conf; true`), "\n")
}

func (h *host) wantNetworkState(when string, want []string) {
	h.t.Helper()
	got := h.networkState()
	without := func(a, b []string) string {
		return strings.Join(slices.DeleteFunc(slices.Clone(a), func(line string) bool { return slices.Contains(b, line) }), "\n")
	}
	if gained, lost := without(got, want), without(want, got); gained+lost != "" {
		h.t.Errorf("%s, the host has gained:\n%s\nand lost:\n%s", when, gained, lost)
	}
}
