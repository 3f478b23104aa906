package hostnet

import (
	"fmt"
	"net/netip"
	"testing"
)

func TestOnlyServersOutOfReachAreRelayed(t *testing.T) {
	const relayed = "nameserver 10.213.0.1\n"
	for _, c := range []struct{ host, inside, servers string }{
		{"nameserver 192.0.2.1\n", "nameserver 192.0.2.1\n", "none"},
		{"nameserver 127.0.0.53\r\nsearch a\n", relayed + "search a\n", "[127.0.0.53:53]"},
		{"nameserver 192.0.2.1\nnameserver ::1\nnameserver fe80::1%eth0", "nameserver 192.0.2.1\n" + relayed, "[[::1]:53 [fe80::1%eth0]:53]"},
		{"# nameserver 192.0.2.1\n", relayed + "# nameserver 192.0.2.1\n", "[127.0.0.1:53]"},
	} {
		relay, inside := NewDNSRelay(c.host, netip.MustParseAddr("10.213.0.1"))
		servers := "none"
		if relay != nil {
			servers = fmt.Sprint(relay.servers)
		}
		if inside != c.inside || servers != c.servers {
			t.Errorf("%q gives %q and relays to %s, want %q and %s", c.host, inside, servers, c.inside, c.servers)
		}
	}
}
