package serve

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/link"
)

func readTunnelInto(t *testing.T, c *Config) (warnings []string) {
	dir := t.TempDir()
	must.WriteFile(t, dir, "wg.conf", "[Interface]\nPrivateKey = "+strings.Repeat("a", 42)+"A=\nAddress = 10.0.0.2/24\nDNS = 192.0.2.53, 10.0.0.1, corp.example\n"+
		"[Peer]\nPublicKey = "+strings.Repeat("b", 42)+"A=\nAllowedIPs = 192.0.2.0/24, ::/0\n")
	c.Link = link.Spec{Kind: link.WireGuard, Name: dir + "/wg.conf"}
	return must.Get(c.ReadTunnel())
}

func TestDNSLineServesSOCKSOrGetsAWarning(t *testing.T) {
	for socks, want := range map[string][2]string{":1080": {"[192.0.2.53:53]", "no route to 10.0.0.1"}, "": {"[]", "DNS is ignored"}} {
		c := Config{SOCKS: socks}
		if warnings := readTunnelInto(t, &c); fmt.Sprint(c.DNS) != want[0] || len(warnings) != 1 || !strings.Contains(warnings[0], want[1]) {
			t.Errorf("--socks %q: the servers are %v and the warnings %q, want %q", socks, c.DNS, warnings, want)
		}
	}
}

func TestOnlyAllowedIPsAndTheStackItselfAreDialed(t *testing.T) {
	var c Config
	readTunnelInto(t, &c)
	for to, want := range map[string]error{
		"192.0.2.1": nil, "::ffff:192.0.2.1": nil, "10.0.0.2": nil, "127.0.0.1": nil, "::1": nil,
		"10.0.0.1": syscall.ENETUNREACH, "198.51.100.1": syscall.ENETUNREACH, "2001:db8::1": syscall.ENETUNREACH,
	} {
		if err := c.checkDial(netip.MustParseAddr(to)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", to, err, want)
		}
	}
}
