package link

import (
	"net/netip"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]Spec{
		"fd:3":          {Kind: FD, FD: 3},
		"fd:4,ethernet": {Kind: FD, FD: 4, Ethernet: true},
		"tap:uto0":      {Kind: TAP, Name: "uto0", Ethernet: true},
		"tun:uto0":      {Kind: TUN, Name: "uto0"},
		"packet:eth0.7": {Kind: Packet, Name: "eth0.7", Ethernet: true},
	} {
		if got, err := Parse(text); got != want || err != nil || got.String() != text {
			t.Errorf("%s: got %#v, %v", text, got, err)
		}
	}
	for want, texts := range map[string][]string{
		"is no link":          {"", "eth0", "TAP:x"},
		"names no descriptor": {"fd", "fd:-1", "fd:3,tap", "fd:99999999999"},
		"names no interface":  {"tap:", "tun:a/b", "tap:tap%d", "packet:a\nb", "tap:0123456789abcdef"},
	} {
		for _, text := range texts {
			_, err := Parse(text)
			must.FailWith(t, err, want)
		}
	}
}

func TestBadOptions(t *testing.T) {
	for want, options := range map[string]Options{
		"MTU of 575":       {MTU: 575},
		"MTU of 65536":     {MTU: 65536},
		"drop --host-addr": {HostAddrs: []netip.Prefix{netip.MustParsePrefix("10.0.0.2/24")}},
	} {
		_, err := Open(Spec{Kind: FD, FD: -1}, options)
		must.FailWith(t, err, want)
	}
}
