package hostnet

import (
	"fmt"
	"net/netip"
	"testing"
)

func TestOnlyServersOutOfReachAreRelayed(t *testing.T) {
	const relayed = "nameserver 10.213.0.1\n"
	relay := NewDNSRelay(&Uplink{Subnets: []netip.Prefix{netip.MustParsePrefix("10.213.0.0/30")}})
	for _, c := range []struct{ host, inside, servers string }{
		{"nameserver 127.0.0.53\r\nsearch a\r\n", relayed + "search a\n", "[127.0.0.53:53]"},
		{"nameserver 192.0.2.1\n", "nameserver 192.0.2.1\n", "[]"},
		{"\ufeffnameserver 192.0.2.1\r\n", "nameserver 192.0.2.1\n", "[]"},
		{"\xff\xfen\x00a\x00m\x00e\x00s\x00e\x00r\x00v\x00e\x00r\x00 \x00:\x00:\x001\x00", relayed, "[[::1]:53]"},
		{"nameserver 192.0.2.1\nnameserver ::1\nnameserver fe80::1%eth0", "nameserver 192.0.2.1\n" + relayed, "[[::1]:53 [fe80::1%eth0]:53]"},
		{"# nameserver 192.0.2.1\n", relayed + "# nameserver 192.0.2.1\n", "[127.0.0.1:53]"},
	} {
		inside := string(relay.Configure([]byte(c.host)))
		if servers := fmt.Sprint(*relay.servers.Load()); inside != c.inside || servers != c.servers {
			t.Errorf("%q gives %q and relays to %s, want %q and %s", c.host, inside, servers, c.inside, c.servers)
		}
	}
}
