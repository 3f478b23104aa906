package hostnet

import (
	"net/netip"
	"strings"
	"testing"
)

func TestSubnetAvoidsTheHostsRoutes(t *testing.T) {
	for routes, want := range map[string]string{
		"0.0.0.0/0 0.0.0.0/1":         "10.213.0.0/30",
		"10.213.0.0/30 10.213.0.6/32": "10.213.0.8/30",
		"10.0.0.0/8":                  "172.30.208.0/30",
		"10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 198.18.0.0/15": "invalid Prefix",
	} {
		var taken []netip.Prefix
		for route := range strings.FieldsSeq(routes) {
			taken = append(taken, netip.MustParsePrefix(route))
		}
		if got, err := ipv4.freeSubnet(taken); got.String() != want || got.IsValid() != (err == nil) {
			t.Errorf("beside %s: %v, %v; want %s", routes, got, err, want)
		}
	}
}
