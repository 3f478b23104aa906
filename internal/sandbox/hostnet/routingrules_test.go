package hostnet

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/checks/fuzz"
	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestOnlyPlainSourceRulesAreCopied(t *testing.T) {
	from := ipNet(netip.MustParsePrefix("192.0.2.0/24"))
	for _, c := range []struct {
		rule netlink.Rule
		want bool
	}{
		{netlink.Rule{Src: from, Table: 7}, true},
		{netlink.Rule{Src: from, Table: 7, IifName: "lo"}, true},
		{netlink.Rule{Table: 7}, false},
		{netlink.Rule{Src: from}, false},
		{netlink.Rule{Src: from, Table: 7, Invert: true}, false},
		{netlink.Rule{Src: from, Table: 7, Mask: new(uint32(1))}, false},
		{netlink.Rule{Src: from, Table: 7, IifName: "eth0"}, false},
		{netlink.Rule{Src: from, Table: 7, OifName: "eth0"}, false},
	} {
		if routesBySource(c.rule) != c.want {
			t.Errorf("%#v: want %t", c.rule, c.want)
		}
	}
}

func TestFirstFreePriority(t *testing.T) {
	own := netlink.Rule{Table: unix.RT_TABLE_LOCAL}
	if got := must.Get(firstFreePriority([]netlink.Rule{own, {Priority: 32766}}, nil, "")); got != 997 {
		t.Errorf("got %d for Linux's default rules", got)
	}
	_, err := firstFreePriority([]netlink.Rule{own, {Priority: 3}}, nil, "")
	must.FailWith(t, err, "has priority 3")
	_, err = firstFreePriority([]netlink.Rule{own}, []netlink.Route{{Table: 7}}, "")
	must.FailWith(t, err, "routing rules of its own")
}

// Each two bytes are a rule's priority and table.
func FuzzOurRulesComeAfterOnlyTheLocalOne(f *testing.F) {
	fuzz.Run(f, func(t *testing.T, input []byte) {
		var rules []netlink.Rule
		for pair := range slices.Chunk(input, 2) {
			rules = append(rules, netlink.Rule{Priority: int(pair[0]), Table: int(pair[len(pair)-1])})
		}
		slices.SortStableFunc(rules, func(a, b netlink.Rule) int { return a.Priority - b.Priority }) // as Linux lists them
		first, err := firstFreePriority(rules, nil, "")
		if err != nil {
			return
		}
		for _, ours := range (Forwarding{Family: ipv6, Priority: first, Exclusive: true}).sharedRules() {
			if rules[0].Table != unix.RT_TABLE_LOCAL || ours.Priority <= rules[0].Priority || len(rules) > 1 && ours.Priority >= rules[1].Priority {
				t.Errorf("ours has priority %d among %v", ours.Priority, rules)
			}
		}
		if first <= 0 {
			t.Errorf("priority %d stands for no rules", first)
		}
	}, []byte{0, unix.RT_TABLE_LOCAL, 4, 7, 200, unix.RT_TABLE_MAIN})
}
