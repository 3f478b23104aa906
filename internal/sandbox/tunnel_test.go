package sandbox

import (
	"io/fs"
	"net/netip"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/serve/wireguard/wgconf"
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
