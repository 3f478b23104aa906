package sandbox

import (
	"fmt"
	"io/fs"
	"net/netip"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/agent"
	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

func TestTunnelResolvConf(t *testing.T) {
	const hosts = "\ufeffnameserver 192.0.2.53\r\nnameserver 127.0.0.53\nnameserver fe80::1%wlan0\n# nameserver 192.0.2.9\noptions edns0\nsearch home.example"
	for want, file := range map[string]wgconf.File{
		"nameserver 10.0.0.1\n": {DNS: []netip.Addr{netip.MustParseAddr("10.0.0.1")}},
		"nameserver 192.0.2.53\noptions edns0\nsearch home.example\n": {},
		"nameserver 192.0.2.53\noptions edns0\nsearch a b\n":          {Search: []string{"a", "b"}},
	} {
		if got, servers := tunnelResolvConf(&file, []byte(hosts)); string(got) != want || len(servers) != 1 {
			t.Errorf("got %q with the servers %v, want %q", got, servers, want)
		}
	}
}

// tunnelWith reads a file that has only an IPv4 address, and returns its warnings too.
func tunnelWith(t *testing.T, dns, allowed string) (said string, err error) {
	dir := t.TempDir()
	must.WriteFile(t, dir, "wg.conf", fmt.Sprintf("[Interface]\nPrivateKey = %sA=\nAddress = 10.0.0.2/24\nDNS = %s\n[Peer]\nPublicKey = %sA=\nAllowedIPs = %s\n",
		strings.Repeat("a", 42), dns, strings.Repeat("b", 42), allowed))
	say := func(line string) { said += line }
	tunnel, err := newWireGuard("wg.conf", agent.Tunnel{File: must.Get(wgconf.Read(dir + "/wg.conf"))})
	if err == nil {
		tunnel.checkNameServers(tunnel.File.DNS, say)
	}
	return said, err
}

func TestNameServersOutsideTheRoutesGetAWarning(t *testing.T) {
	for dns, want := range map[string]string{"192.0.2.53": "", "192.0.2.53, 10.0.0.1": "no route to 10.0.0.1", "fd00::1": "leads to no name server"} {
		if said := must.Get(tunnelWith(t, dns, "192.0.2.0/24, ::/0")); !strings.Contains(said, want) || (said == "") != (want == "") {
			t.Errorf("DNS = %s: said %q, want %q", dns, said, want)
		}
	}
}

func TestMoreRoutesThanTheRuntimeTakesAreRefused(t *testing.T) {
	var allowed strings.Builder
	for i := range 8000 {
		fmt.Fprintf(&allowed, "10.%d.%d.0/24,", i/256, i%256)
	}
	_, err := tunnelWith(t, "10.0.0.1", allowed.String())
	must.FailWith(t, err, "8000 AllowedIPs are above run's limit")
}

func TestRefusalOfNamespacesNamesItsSetting(t *testing.T) {
	for _, c := range []struct{ path, value, want string }{
		{"user/max_user_namespaces", "0", "sysctl user.max_user_namespaces=0"},
		{"kernel/unprivileged_userns_clone", "0", "sysctl kernel.unprivileged_userns_clone=0"},
		{"kernel/apparmor_restrict_unprivileged_userns", "1", "sysctl kernel.apparmor_restrict_unprivileged_userns=1"},
		{"kernel/apparmor_restrict_unprivileged_userns", "0", "refused; a seccomp filter"},
	} {
		got := explainRefusal("refused", func(path string) ([]byte, error) {
			if path != "/proc/sys/"+c.path {
				return nil, fs.ErrNotExist
			}
			return []byte(c.value + "\n"), nil
		})
		if !strings.HasPrefix(got, c.want) {
			t.Errorf("with %s at %s, the cause is %q, want %q", c.path, c.value, got, c.want)
		}
	}
}
