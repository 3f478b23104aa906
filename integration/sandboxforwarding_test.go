//go:build integration

package integration

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/ipv6"
)

// sandboxGateway returns the host's IPv4 address on the uplink of its one sandbox.
func (h *host) sandboxGateway() netip.Addr {
	h.t.Helper()
	found := regexp.MustCompile(`uto-sb\S+ +\S+ +([\d.]+)`).FindStringSubmatch(h.Run("ip", "-4", "-br", "addr"))
	if found == nil {
		h.t.Fatal("the host has no uplink")
	}
	return netip.MustParseAddr(found[1])
}

func (h *host) sendDatagram(address, text string) {
	h.t.Helper()
	check(h.t, h.Do(func() error {
		c, err := net.Dial("udp", address)
		if err != nil {
			return err
		}
		defer func() { _ = c.Close() }()
		_, err = c.Write([]byte(text))
		return err
	}))
}

// wantDelivery sends a datagram, as one direction is enough for harm.
func (h *host) wantDelivery(want bool, to *host, addresses ...string) {
	h.t.Helper()
	for _, address := range addresses {
		var socket net.PacketConn
		to.Must(func() (err error) { socket, err = net.ListenPacket("udp", ":0"); return err })
		_, port, _ := net.SplitHostPort(socket.LocalAddr().String())
		h.sendDatagram(net.JoinHostPort(address, port), "x")
		check(h.t, socket.SetDeadline(time.Now().Add(map[bool]time.Duration{true: patience, false: 150 * time.Millisecond}[want])))
		if _, _, err := socket.ReadFrom(make([]byte, 1)); (err == nil) != want {
			h.t.Errorf("a datagram to %s arrived: %v, want %v", address, err == nil, want)
		}
		check(h.t, socket.Close())
	}
}

func TestHostForwardsForSandboxesAlone(t *testing.T) {
	for name, c := range map[string]struct {
		sysctls []string
		// The host is the administrator's router for the neighbour's IPv4.
		routes bool
	}{
		"nothing forwards":           {},
		"strict reverse paths":       {sysctls: []string{"ipv4/conf/all/rp_filter=1"}},
		"another interface forwards": {sysctls: []string{"ipv4/conf/eth1/forwarding=1", "ipv6/conf/eth1/forwarding=1"}},
		"all but two forward":        {sysctls: []string{"ipv4/ip_forward=1", "ipv4/conf/port3/forwarding=0", "ipv4/conf/eth0/forwarding=0"}},
		"the neighbour's forwards":   {sysctls: []string{"ipv4/conf/port3/forwarding=1"}, routes: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLaptop(t)
			l.Run("nft", "flush ruleset")
			l.Sysctl(c.sysctls...)
			before := l.networkState()
			asBefore := func() {
				t.Helper()
				l.neighbour.wantDelivery(c.routes, l.server, serverIPv4)
				l.neighbour.wantDelivery(false, l.server, serverIPv6)
				l.server.wantDelivery(false, l.neighbour, "10.77.3.2", "fd77:3::2")
				l.neighbour.wantDelivery(true, l.host, "10.77.3.1", "fd77:3::1")
			}
			s := l.startShell()
			l.Run("nft", "flush ruleset")
			s.wantReach(openPort, serverIPv4, serverIPv6)
			asBefore()

			// Nothing cleans up after this kill, and the tables that the run owns go with it.
			l.killWithCleaner(s.cmd.Process)
			l.awaitOwnedTablesGone()
			l.Run("nft", "flush ruleset")
			asBefore()
			l.inSandbox("", "true")
			l.wantNetworkState("after the next run", before)
		})
	}
}

func (h *host) awaitOwnedTablesGone() {
	h.t.Helper()
	eventually(h.t, "the run's own tables have gone", func() bool {
		return !regexp.MustCompile(`(?m)uto-sb\w+(-nat)?$`).MatchString(h.Run("nft", "list tables"))
	})
}

func TestHostsOwnRoutingWorksDuringARun(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	l.IP("link add br0 up type bridge")
	left, right := l.attach(4), l.attach(5)
	l.IP("link set port4 master br0; link set port5 master br0")
	right.IP("addr add 10.77.4.3/24 dev eth0")
	l.Run("nft", "flush ruleset")
	s := l.startShell()
	left.wantDelivery(true, right, "10.77.4.3")

	// A VPN starts, and its rules come before the run's.
	l.Run("sh", "-ec", `ip route add default via 10.77.2.1 table 7; ip -6 route add default via fd77:2::1 table 7
		for ip in 'ip -4' 'ip -6'; do $ip rule add lookup 7; $ip rule add lookup main suppress_prefixlength 0; done`)
	l.wantDelivery(true, l.neighbour, "10.77.3.2", "fd77:3::2")
	l.neighbour.wantDelivery(false, l.server, serverIPv4, serverIPv6)

	l.Run("nft", "flush ruleset")
	eventually(t, "the table without an owner is back", func() bool { return strings.Contains(l.Run("nft", "list tables"), "-guard") })
	l.killWithCleaner(s.cmd.Process)
	l.awaitOwnedTablesGone()
	l.neighbour.wantDelivery(false, l.server, serverIPv4, serverIPv6)
	left.wantDelivery(true, right, "10.77.4.3")
	l.inSandbox("", "true")
}

func TestSandboxKeepsSettingsChangedDuringTheRun(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	s := l.startShell()
	l.Sysctl("ipv6/conf/eth0/accept_ra=0", "ipv6/conf/eth1/accept_ra=2", "ipv6/conf/port3/forwarding=1")
	s.exit()
	got := l.Run("sh", "-c", "cd /proc/sys/net/ipv6/conf; cat eth0/accept_ra eth1/accept_ra port3/forwarding all/forwarding")
	if want := "0\n2\n1\n0\n"; got != want {
		t.Errorf("the settings are %q, want %q", got, want)
	}
}

func TestNeighbourCannotEnterASandboxsSubnet(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	l.Sysctl("ipv4/ip_forward=1")
	stdout := l.launch(l.sandbox("", hostPython, "-uc", `import socket
s = socket.socket(type=socket.SOCK_DGRAM); s.bind(("", 9)); print(); print(s.recv(9).decode()); s.recv(9)`))
	l.Run("nft", "flush ruleset")
	gateway := l.sandboxGateway()
	l.neighbour.wantDelivery(true, l.server, serverIPv4)
	l.neighbour.sendDatagram(gateway.Next().String()+":9", "neighbour")
	l.neighbour.wantDelivery(false, l.host, gateway.String())
	l.sendDatagram(gateway.Next().String()+":9", "host")
	awaitText(t, stdout, "\nhost\n")
}

func TestSandboxCannotUseAnotherSourceAddress(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	l.Run("nft", "flush ruleset")
	s, gateway := l.startShell(), l.sandboxGateway()
	// The kernel stands in for a program with raw sockets.
	var inside *host
	descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", s.cmd.Process.Pid))
	for _, path := range descriptors {
		if target, _ := os.Readlink(path); strings.HasPrefix(target, "net:") {
			inside = enter(t, path)
		}
	}
	for source, arrives := range map[string]bool{gateway.Next().String(): true, "10.77.3.9": false} {
		inside.IP("addr flush dev eth0; addr add %s dev eth0; route replace default via %s dev eth0 onlink", source, gateway)
		inside.wantDelivery(arrives, l.server, serverIPv4)
		inside.wantDelivery(arrives, l.host, "10.77.1.2")
	}
}

// advertise offers h as an IPv6 router on the device.
func (h *host) advertise(device string) {
	h.t.Helper()
	check(h.t, h.Do(func() error {
		socket, err := net.ListenPacket("ip6:ipv6-icmp", "::")
		if err != nil {
			return err
		}
		defer func() { _ = socket.Close() }()
		link, err := net.InterfaceByName(device)
		if err != nil {
			return err
		}
		advertisement := []byte{0: byte(ipv6.ICMPTypeRouterAdvertisement), 6: 0x10, 15: 0} // for 4096 s
		_, err = ipv6.NewPacketConn(socket).WriteTo(advertisement, &ipv6.ControlMessage{HopLimit: 255, IfIndex: link.Index},
			&net.IPAddr{IP: net.IPv6linklocalallnodes})
		return err
	}))
}

func TestInterfacesKeepTheirSettingsAndAdvertisedRoutes(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	l.Sysctl("ipv4/conf/all/accept_redirects=0", "ipv6/conf/eth1/accept_ra=2", "ipv6/conf/port3/forwarding=1")
	advertised := func() int { return strings.Count(l.Run("ip", "-6", "route"), "proto ra") }
	l.server.advertise("port1")
	eventually(t, "the host has an advertised route", func() bool { return advertised() == 1 })
	parameters := func() []string {
		return slices.DeleteFunc(l.networkState(), func(line string) bool { return !strings.HasPrefix(line, "/proc") })
	}
	l.server.wire(4, l.host, "eth2")
	want := parameters()
	l.IP("link delete eth2")

	first := l.startShell()
	l.server.wire(4, l.host, "eth2")
	l.server.advertise("port4")
	eventually(t, "an interface that appears takes an advertised route too", func() bool { return advertised() == 2 })
	l.inSandbox("", "true")
	if got := advertised(); got != 2 {
		t.Errorf("a second run left %d advertised routes, want 2", got)
	}
	first.exit()
	if got := advertised(); got != 2 {
		t.Errorf("the runs left %d advertised routes, want 2", got)
	}
	for _, line := range parameters() {
		if !slices.Contains(want, line) {
			t.Errorf("the runs left %s", line)
		}
	}
}

func TestLROIsPutBack(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	// No virtual device can do it, but a macvlan remembers that it was asked to.
	l.Run("sh", "-c", "ip link add name virtual link eth1 type macvlan; ethtool --features virtual lro on; true")
	asked := func() bool {
		return strings.Contains(l.Run("ethtool", "--show-features", "virtual"), "large-receive-offload: off [requested on]")
	}
	s := l.startShell()
	during := asked()
	s.exit()
	if during || !asked() {
		t.Errorf("LRO is asked for during the run: %v, and after it: %v; want only after", during, asked())
	}
}

func TestForwardingThatAnotherProgramTurnsOnStays(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	l.Run("nft", "flush ruleset")
	s := l.startShell()
	l.Sysctl("ipv4/ip_forward=1")
	s.exit()
	l.neighbour.wantDelivery(true, l.server, serverIPv4)
}

func TestKilledRunLeavesTheHostAsFound(t *testing.T) {
	l := newLaptop(t)
	l.Run("sh", "-ec", "nft add rule inet admin forward ct original ip daddr 192.0.2.1 drop; iptables-legacy -P FORWARD DROP")
	before, cmd := l.networkState(), l.sandbox("", "sh", "-c", "echo; exec sleep 50")
	cmd.SysProcAttr.Setpgid = true
	l.launch(cmd)
	record := l.recordOfSandbox()
	check(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL))
	eventually(t, "the record has gone", func() bool { return !exists(record) })
	l.wantNetworkState("after the kill", before)
}
