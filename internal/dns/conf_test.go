package dns

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/fuzz"
	"github.com/uto-stack/uto-stack/internal/checks/must"
)

var confs = map[string]string{
	"nameserver 192.0.2.1\r\n;nameserver 192.0.2.2\nsearch 192.0.2.3\nnameserver\tfe80::1%eth0 # last": "[192.0.2.1:53 [fe80::1%eth0]:53]",
	"\xff\xfen\x00a\x00m\x00e\x00s\x00e\x00r\x00v\x00e\x00r\x00 \x00:\x00:\x001\x00":                   "[[::1]:53]",
	"nameserver\nnameserver dns.example\n":                                                             "[127.0.0.1:53]",
}

func TestHostServers(t *testing.T) {
	dir := t.TempDir()
	for conf, want := range confs {
		must.WriteFile(t, dir, "resolv.conf", conf)
		if got := fmt.Sprint(HostServers(dir + "/resolv.conf")); got != want {
			t.Errorf("%q names %s, want %s", conf, got, want)
		}
	}
}

// A sandbox's resolv.conf is made of such lines, in any order.
func FuzzParseConf(f *testing.F) {
	var seeds [][]byte
	for _, conf := range slices.Sorted(maps.Keys(confs)) {
		seeds = append(seeds, []byte(conf))
	}
	fuzz.Run(f, func(t *testing.T, conf []byte) {
		for _, line := range ParseConf(conf) {
			if strings.Index(line.Text, "\n") != len(line.Text)-1 || line.Server.IsValid() && !strings.Contains(line.Text, "nameserver") {
				t.Errorf("got the line %+v", line)
			}
		}
	}, seeds...)
}
