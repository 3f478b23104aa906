package stack_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/stack"
)

func namedNetwork(t *testing.T, z zone) *network {
	t.Helper()
	n := newNetwork(t, stack.TCP{})
	serveNames(n.server, z)
	// The first server's port is closed, and the second's is 53 by default.
	check(t, n.client.SetNameServers(netip.MustParseAddrPort("10.0.0.2:54"), netip.MustParseAddrPort("[fd00::2]:0")))
	return n
}

func TestLookupHost(t *testing.T) {
	z := zone{"web.test": {"10.0.0.2", "fd00::2"}, "empty.test": nil}
	for i := range 50 {
		z["many.test"] = append(z["many.test"], fmt.Sprint("10.0.1.", i))
	}
	n := namedNetwork(t, z)
	for name, want := range map[string]any{"WEB.test.": "[fd00::2 10.0.0.2]", "many.test": z["many.test"], "10.1.2.3": "[10.1.2.3]", "app.LocalHost.": "[127.0.0.1 ::1]"} {
		if got, err := n.client.LookupHost(patient(t), name); err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s: got %v, %v, want %v", name, got, err, want)
		}
	}
	// "web" would need a search list.
	for _, name := range []string{"empty.test", "web", "a..test", ""} {
		_, err := n.client.LookupHost(patient(t), name)
		if failure, ok := errors.AsType[*net.DNSError](err); !ok || !failure.IsNotFound || failure.Name != name {
			t.Errorf("%q: got %#v", name, err)
		}
	}
}

func TestLookupAsksForTheStacksFamilies(t *testing.T) {
	client := newStack(t, stack.Config{NameServers: []netip.AddrPort{netip.MustParseAddrPort("10.0.0.2:53")}})
	server := newStack(t, stack.Config{})
	join(client, server)
	serveNames(server, zone{"web.test": {"10.0.0.2", "fd00::2"}})
	if got, err := client.LookupHost(patient(t), "web.test"); fmt.Sprint(got) != "[10.0.0.2]" {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := stack.New(stack.Config{NameServers: make([]netip.AddrPort, 1)}); err == nil || !strings.Contains(err.Error(), "cannot be a name server") {
		t.Errorf("a zero server: got %v", err)
	}
}

func TestLookupEndsWithItsContext(t *testing.T) {
	n := namedNetwork(t, nil)
	n.uplink.cut.Store(true)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	_, err := n.client.DialContext(ctx, "tcp", "web.test:80")
	wantError(t, "DialContext", err, context.DeadlineExceeded)
	if failure, ok := errors.AsType[*net.DNSError](err); !ok || !failure.Timeout() || failure.IsNotFound {
		t.Errorf("got %#v", failure)
	}
}

func TestDialByName(t *testing.T) {
	// Nothing has the address fd00::9, and the stack's clock stands still, so that dial never ends.
	n := namedNetwork(t, zone{"web.test": {"10.0.0.2", "fd00::2"}, "half.test": {"fd00::9", "10.0.0.2"}})
	must(n.server.Listen("tcp", ":80"))
	for _, c := range []struct{ network, host, want string }{
		{"tcp", "web.test", "[fd00::2]:80"}, {"tcp4", "web.test", "10.0.0.2:80"}, {"tcp", "half.test", "10.0.0.2:80"},
		{"udp6", "web.test", "[fd00::2]:80"}, {"udp4", "web.test", "10.0.0.2:80"},
	} {
		if got := dial(t, n.client, c.network, c.host+":80").RemoteAddr(); got.String() != c.want || got.Network() != c.network[:3] {
			t.Errorf("%s %s: reached %s %v, want %s", c.network, c.host, got.Network(), got, c.want)
		}
	}
	wantError(t, "a closed port", errorOf(n.client.DialContext(patient(t), "tcp", "web.test:81")), syscall.ECONNREFUSED)
}
