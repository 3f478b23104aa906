package basestack

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/link/ethernet"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

func describe(endpoint stack.LinkEndpoint, addrs, gateways string) NIC {
	nic := NIC{Endpoint: endpoint}
	for text := range strings.FieldsSeq(addrs) {
		nic.Addrs = append(nic.Addrs, netip.MustParsePrefix(text))
	}
	for text := range strings.FieldsSeq(gateways) {
		nic.Gateways = append(nic.Gateways, netip.MustParseAddr(text))
	}
	return nic
}

func tunnel() stack.LinkEndpoint { return channel.New(8, 1500, "") }

func TestRoutes(t *testing.T) {
	for _, c := range []struct {
		nic  NIC
		want []string
	}{
		{describe(tunnel(), "10.0.0.1/24", ""), []string{"10.0.0.0/24 nic 1", "0.0.0.0/0 nic 1"}},
		{describe(tunnel(), "fd00::1/64", ""), []string{"fd00::/64 nic 1", "::/0 nic 1"}},
		{
			describe(ethernet.New(tunnel()), "10.0.0.1/24 fd00::1/64", "fe80::9"),
			[]string{"fd00::/64 nic 1", "10.0.0.0/24 nic 1", "::/0 via fe80::9 nic 1"},
		},
	} {
		s := newStack(t, Options{})
		if _, err := AddNIC(s, c.nic); err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, route := range s.GetRouteTable() {
			got = append(got, route.String())
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestBadNICChangesNothing(t *testing.T) {
	s := newStack(t, Options{})
	// The program's own NIC has the number that the counter gives first.
	if err := s.CreateNICWithOptions(1, tunnel(), stack.NICOptions{Name: "taken"}); err != nil {
		t.Fatal(err)
	}
	for want, nic := range map[string]NIC{
		"no endpoint":              {},
		"another name":             {Name: "taken", Endpoint: tunnel()},
		"invalid Prefix cannot be": {Endpoint: tunnel(), Addrs: []netip.Prefix{{}}},
		"224.0.0.1/24 cannot be":   describe(tunnel(), "224.0.0.1/24", ""),
		"127.0.0.1/8 cannot be":    describe(tunnel(), "127.0.0.1/8", ""),
		"given twice":              describe(tunnel(), "10.0.0.1/24 10.0.0.1/16", ""),
		"raise it to 1280":         describe(channel.New(1, 1000, ""), "fd00::1/64", ""),
		"cannot be a gateway":      describe(tunnel(), "10.0.0.1/24", "10.0.0.1"),
		"no address in the family": describe(tunnel(), "10.0.0.1/24", "fd00::2"),
		"second gateway":           describe(tunnel(), "10.0.0.1/24", "10.0.0.2 10.0.0.3"),
	} {
		if _, err := AddNIC(s, nic); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if nics, routes := len(s.NICInfo()), len(s.GetRouteTable()); nics != 1 || routes != 0 {
		t.Errorf("%d NICs and %d routes are left", nics, routes)
	}
	if _, err := AddNIC(s, describe(tunnel(), "10.0.0.1/24", "")); err != nil {
		t.Error(err)
	}
}
