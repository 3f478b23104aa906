package hostnet

import (
	"reflect"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/fuzz"
)

func wantRule(t *testing.T, name string, got, want hostRule) {
	t.Helper()
	got.text = ""
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%q:\n got %+v\nwant %+v", name, got, want)
	}
}

func TestLegacyRules(t *testing.T) {
	for text, want := range map[string]hostRule{
		"-j DROP":                             {drops: true, jumps: []string{"DROP"}},
		"-m comment --comment x -j RETURN":    {leaves: true, jumps: []string{"RETURN"}},
		"-i eth0 -g zone":                     {conditional: true, inbound: true, leaves: true, jumps: []string{"zone"}},
		"-i uto-sb+ -j ACCEPT":                {conditional: true, inbound: true, namesUplinks: true, accepts: true, jumps: []string{"ACCEPT"}},
		"! -i lo":                             {conditional: true},
		"-o lo":                               {conditional: true, destination: true, ignored: true},
		"-d 127.0.0.0/8":                      {conditional: true, destination: true, ignored: true},
		"! -d 127.0.0.0/8":                    {conditional: true, destination: true},
		"-p udp -m multiport --dports 53,853": {conditional: true, destination: true, dns: true},
		"-p udp -m udp ! --dport 53":          {conditional: true, destination: true},
		"-m conntrack --ctstate INVALID":      {conditional: true, ignored: true},
		"-m conntrack --ctstate INVALID,NEW":  {conditional: true},
		`-m string --string "-j DROP"`:        {conditional: true},
	} {
		wantRule(t, text, parseLegacyTable("-P OUTPUT ACCEPT\n-A OUTPUT " + text + "\n")["OUTPUT"][0], want)
	}
}

func FuzzLegacyCommentChangesNothing(f *testing.F) {
	escape := strings.NewReplacer(`"`, `\"`, `\`, `\\`, `'`, `\'`) // as iptables does
	fuzz.Run(f, func(t *testing.T, input []byte) {
		parseLegacyTable(string(input)) // It must not panic.
		chains := parseLegacyTable(`-A OUTPUT -d 192.0.2.1/32 -m comment --comment "` + escape.Replace(string(input)) + `" -j DROP` + "\n")
		if len(chains) != 1 || len(chains["OUTPUT"]) != 1 {
			t.Fatalf("got %+v, want one rule", chains)
		}
		wantRule(t, string(input), chains["OUTPUT"][0], hostRule{conditional: true, destination: true, drops: true, jumps: []string{"DROP"}})
	}, []byte(`-A INPUT ! -i lo -m comment --comment "a \" b" -j ACCEPT`), []byte("two\nlines"))
}
