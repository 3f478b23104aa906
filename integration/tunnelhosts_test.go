//go:build integration

package integration

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

const (
	gatewayIPv4, gatewayIPv6 = "10.77.1.2", "fd77:1::2"
	originIPv4, originIPv6   = "10.77.2.2", "fd77:2::2"
	// The router has these addresses on its loopback, and answers DNS on them.
	publicDNSIPv4, publicDNSIPv6 = "10.77.0.1", "fd77::1"

	// ordinaryUser is the ID of the account nobody.
	ordinaryUser = 65534
	// gatewayFlags are those of the README's gateway, with IPv6 too.
	gatewayFlags = "--link wireguard:gateway.conf --egress 0.0.0.0/0 --egress ::/0"
)

// internet is a router with a gateway, a plain Linux server, and any laptops.
// The networks are numbered as in [host.wire].
//
//	router port1 ── 1 ── eth0 gateway    gateway.example, in the router's DNS
//	router port2 ── 2 ── eth0 origin     server.example, in the gateway's DNS alone
//	router portN ── N ── eth0 a laptop
//
// The gateway's home holds the files of "wireguard new".
type internet struct {
	t              testing.TB
	router, origin *host
	gateway        *machine
	gatewayAddrs   atomic.Pointer[[]string] // of gateway.example
}

func newInternet(t *testing.T) *internet {
	t.Helper()
	n := &internet{t: t, router: newHost(t)}
	n.router.Sysctl("ipv4/ip_forward=1", "ipv6/conf/all/forwarding=1")
	n.router.AddAddresses("lo", publicDNSIPv4, publicDNSIPv6)
	n.gatewayAddrs.Store(&[]string{gatewayIPv4, gatewayIPv6})
	for _, address := range []string{publicDNSIPv4 + ":53", "[" + publicDNSIPv6 + "]:53"} {
		n.router.answerUDP("udp", address, func(query []byte) []byte {
			return answerFromZone(map[string][]string{"gateway.example.": *n.gatewayAddrs.Load()}, query, true)
		})
	}
	n.gateway, n.origin = newMachine(n.router.attach(1), "127.0.0.53"), n.router.attach(2)
	n.gateway.serveOriginsName("127.0.0.53:53")
	n.gateway.runAsUser(binary, "wireguard", "new", "--endpoint", "gateway.example:51820", "--tcp-port", "4430")
	return n
}

func (h *host) serveOriginsName(address string) {
	h.answerUDP("udp", address, func(query []byte) []byte {
		return answerFromZone(map[string][]string{"server.example.": {originIPv4, originIPv6}}, query, true)
	})
}

// machine is a host with its own /etc, in which the user nobody has a home.
type machine struct {
	*host
	home        string
	nameServers []string
	// user is that account's name.
	user string
}

func newMachine(h *host, nameServers ...string) *machine {
	h.t.Helper()
	// A new namespace takes its IPv4 settings from the machine.
	h.Sysctl("ipv4/ip_forward=0")
	m := &machine{host: h, nameServers: nameServers, user: "nobody"}
	m.home = m.usersDir()
	return m
}

func (m *machine) usersDir() string {
	m.t.Helper()
	dir := tempDirIn(m.t, filepath.Dir(binary))
	check(m.t, os.Chown(dir, ordinaryUser, ordinaryUser))
	return dir
}

// asRoot prepares a process that starts in the home and sees the machine's /etc.
func (m *machine) asRoot(name string, args ...string) *exec.Cmd {
	const prepare = `printf 'nameserver %s\n' $NAME_SERVERS >resolv.conf
		printf 'root:*:0:0::/:/bin/sh\n%s:*:65534:65534::%s:/bin/sh\n' "$USER" "$HOME" >passwd; cd`
	cmd := m.Command("unshare", slices.Concat([]string{"--mount", "sh", "-ec", ownEtc, prepare, name}, args)...)
	cmd.Env = []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + m.home, "USER=" + m.user, "SHELL=/bin/sh",
		"DIR=" + tempDirIn(m.t, filepath.Dir(binary)), "NAME_SERVERS=" + strings.Join(m.nameServers, " "),
	}
	return cmd
}

// asUser is asRoot for an ordinary user, who has no capability.
func (m *machine) asUser(name string, args ...string) *exec.Cmd {
	id := fmt.Sprint(ordinaryUser)
	return m.asRoot("setpriv", slices.Concat([]string{"--reuid", id, "--regid", id, "--clear-groups", "--pdeathsig", "keep", name}, args)...)
}

// runAsUser runs a command that must succeed, and returns all that it printed.
func (m *machine) runAsUser(name string, args ...string) string {
	m.t.Helper()
	var stdout strings.Builder
	cmd := m.asUser(name, args...)
	cmd.Stdout = &stdout
	stderr, err := m.Finish(cmd)
	if err != nil {
		m.t.Fatalf("%s %q: %v\n%s", name, args, err, stderr)
	}
	return stdout.String() + stderr
}

func (m *machine) serveAsUser(flags string) *process {
	m.t.Helper()
	return m.serveIn(m.usersDir(), m.asUser, flags)
}

func (m *machine) read(name string) string {
	m.t.Helper()
	text, err := os.ReadFile(filepath.Join(m.home, name))
	check(m.t, err)
	return string(text)
}

func (m *machine) write(name, text string) {
	m.t.Helper()
	path := filepath.Join(m.home, name)
	check(m.t, os.WriteFile(path, []byte(text), 0o600))
	check(m.t, os.Chown(path, ordinaryUser, ordinaryUser))
}

// values returns all that a wg-quick file gives for the keys that match a pattern.
func (m *machine) values(file, pattern string) (values []string) {
	m.t.Helper()
	for _, match := range regexp.MustCompile(`(?m)^(?:`+pattern+`) *=(.*)$`).FindAllStringSubmatch(m.read(file), -1) {
		values = append(values, strings.Fields(strings.ReplaceAll(match[1], ",", " "))...)
	}
	if len(values) == 0 {
		m.t.Fatalf("%s has no %s", file, pattern)
	}
	return values
}

// innerAddrs returns a wg-quick file's addresses inside the tunnel.
func (m *machine) innerAddrs(file string) (ipv4, ipv6 string) {
	m.t.Helper()
	for _, value := range m.values(file, "Address") {
		if addr := netip.MustParsePrefix(value).Addr(); addr.Is4() {
			ipv4 = addr.String()
		} else {
			ipv6 = addr.String()
		}
	}
	if ipv4 == "" || ipv6 == "" {
		m.t.Fatalf("%s has the addresses %q and %q, want one of each family", file, ipv4, ipv6)
	}
	return ipv4, ipv6
}

// roamer is a machine that changes networks.
type roamer struct {
	*machine
	router *host
	port   string
}

// addLaptop starts a laptop on a network of its own, with a copy of one of the gateway's files.
func (n *internet) addLaptop(network int, file string) *roamer {
	n.t.Helper()
	l := &roamer{newMachine(n.router.attach(network), publicDNSIPv4, publicDNSIPv6), n.router, fmt.Sprint("port", network)}
	l.write(file, n.gateway.read(file))
	return l
}

func (l *roamer) goOffline() {
	l.t.Helper()
	l.Run("sh", "-ec", "for family in -4 -6; do ip $family route flush default; done; ip addr flush dev eth0 scope global")
}

// join gives the laptop these addresses alone. The router is host 1 of each subnet.
func (l *roamer) join(addresses ...string) {
	l.t.Helper()
	var commands []string
	for _, address := range addresses {
		prefix := netip.MustParsePrefix(address)
		router, flags := prefix.Masked().Addr().Next(), "dev"
		if router.Is6() {
			flags = "nodad dev"
		}
		l.router.IP("addr replace %v/%d %s %s", router, prefix.Bits(), flags, l.port)
		commands = append(commands, fmt.Sprintf("addr add %s %s eth0", address, flags), fmt.Sprint("route add default via ", router))
	}
	l.goOffline()
	l.IP("%s", strings.Join(commands, ";"))
}

// startWireGuardGo makes the device wg0 from a file, with Debian's wireguard-go
// and wg. The directory of their control socket is private to them.
func (m *machine) startWireGuardGo(file string, routes ...string) {
	m.t.Helper()
	cmd := m.asRoot("sh", "-ec", "mount -t tmpfs tmpfs /run; LOG_LEVEL=verbose exec wireguard-go --foreground wg0")
	m.daemon(cmd, "UAPI listener started")
	m.Run("nsenter", "--mount", "--target", fmt.Sprint(cmd.Process.Pid),
		"bash", "-ec", `wg setconf wg0 <(wg-quick strip "$0")`, filepath.Join(m.home, file))
	commands := []string{"link set wg0 up"}
	for _, address := range m.values(file, "Address") {
		commands = append(commands, "addr add "+address+" dev wg0")
	}
	for _, route := range routes {
		commands = append(commands, "route replace "+route+" dev wg0")
	}
	m.IP("%s", strings.Join(commands, ";"))
}
