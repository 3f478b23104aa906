package hostnet

import (
	"net/netip"
	"slices"
	"testing"
)

func TestOnlyRoutesThatChangeTheSourceAreKept(t *testing.T) {
	via := func(link int, prefix, source string) route {
		return route{link, netip.MustParsePrefix(prefix), netip.MustParseAddr(source)}
	}
	want := []route{
		via(1, "10.1.1.0/24", "192.0.2.1"), via(2, "10.2.0.0/16", "192.0.2.1"), via(1, "10.0.0.0/8", "192.0.2.2"),
		via(1, "::/0", "2001:db8::1"), via(1, "0.0.0.0/0", "192.0.2.1"),
	}
	redundant := []route{via(1, "0.0.0.0/0", "192.0.2.1"), via(1, "192.0.2.0/24", "192.0.2.1"), via(1, "10.3.0.0/16", "192.0.2.2")}
	if got := simplify(slices.Concat(redundant, want)); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestSampleAvoidsLongerPrefixes(t *testing.T) {
	others := map[netip.Prefix]bool{netip.MustParsePrefix("128.0.0.0/1"): true, netip.MustParsePrefix("10.0.0.129/32"): true}
	for prefix, want := range map[string]string{"0.0.0.0/0": "64.0.0.1", "10.0.0.0/24": "10.0.0.65", "10.0.0.8/32": "10.0.0.8", "fc00::/7": "fd00::1"} {
		if got := sample(netip.MustParsePrefix(prefix), others); got.String() != want {
			t.Errorf("the sample of %s is %v, want %s", prefix, got, want)
		}
	}
}
