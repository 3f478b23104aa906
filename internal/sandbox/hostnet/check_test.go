package hostnet

import (
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

// chainsOf returns the base chains of an IPv4 table, from the rules that "iptables -S" lists.
func chainsOf(listing string) (chains []hostChain) {
	table := parseLegacyTable(listing)
	for _, h := range []hook{input, forward, output} {
		chains = append(chains, hostChain{
			name: string(h), hook: h, families: []Family{ipv4}, rules: table[string(h)],
			policyDrop: strings.Contains(listing, "-P "+string(h)+" DROP"),
			sibling:    func(name string) ([]hostRule, error) { return table[name], nil },
		})
	}
	return chains
}

func TestFindingsInTheHostsFirewall(t *testing.T) {
	const (
		bypass   = "refusal: OUTPUT limits what"
		dropsOne = "-d 192.0.2.1/32 -j DROP"
	)
	for listing, want := range map[string]string{
		"":                      "",
		"-P OUTPUT DROP":        bypass,
		"-A OUTPUT " + dropsOne: bypass,
		"-A OUTPUT -d 192.0.2.1/32 -j a\n-A a -p tcp -j DROP":       bypass,
		"-A OUTPUT -j a\n-A a -j b\n-A b -j a\n-A b " + dropsOne:    bypass,
		"-A OUTPUT -j a\n-A FORWARD -i eth0 -j a\n-A a " + dropsOne: bypass,
		"-A OUTPUT -j a\n-A FORWARD -j a\n-A a " + dropsOne:         "",
		"-A OUTPUT -j ACCEPT\n-A OUTPUT " + dropsOne:                "",
		"-A OUTPUT -m conntrack --ctstate INVALID -j DROP":          "",
		"-P OUTPUT DROP\n-A FORWARD -i uto-sb+ -j ACCEPT":           "",
		"-A OUTPUT -m owner --uid-owner 7 -j DROP":                  "warning: the drop rules of OUTPUT",

		"-P FORWARD DROP":    "",
		"-A FORWARD -j DROP": "refusal: FORWARD drops every packet",
		"-A FORWARD -i eth0 -j ACCEPT\n-A FORWARD -j DROP": "warning: FORWARD ends in a rule",

		"-A INPUT -j DROP": "warning: INPUT ends in a rule",
		"-A INPUT -i eth0 -p udp --dport 53 -j ACCEPT\n-A INPUT -j DROP": "warning: INPUT ends in a rule",
		"-A INPUT -p udp --dport 53 -j ACCEPT\n-A INPUT -j DROP":         "",
	} {
		var f findings
		must.Succeed(t, f.checkForwarding(chainsOf(listing), ipv6)) // The table has no say over IPv6.
		must.Succeed(t, f.checkForwarding(chainsOf(listing), ipv4))
		must.Succeed(t, f.checkRelay(chainsOf(listing)))
		var got []string
		if f.refusal != nil {
			got = append(got, "refusal: "+f.refusal.Error())
		}
		for _, warning := range f.warnings {
			got = append(got, "warning: "+warning)
		}
		if want == "" && len(got) > 0 || want != "" && (len(got) != 1 || !strings.HasPrefix(got[0], want)) {
			t.Errorf("%q: got %q, want %q", listing, got, want)
		}
	}
}
