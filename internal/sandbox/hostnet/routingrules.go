package hostnet

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Routing rules keep the host from forwarding for anyone but its uplinks.
// Unlike the uplink's table, they outlast its process, as forwarding does.
// They take three priorities in a row, before the host's own rules:
const (
	exceptionRules = iota // which jump to the last
	blackholeRules
	resumeRule // which does nothing
	rulePriorities
)

// freePriorities returns the first of the three. Only the rule for the host's own
// addresses may come earlier, and all of those must be found by it.
func (f Family) freePriorities() (int, error) {
	fix := fmt.Sprintf("turn on net.%s.conf.all.forwarding yourself, with a firewall that limits it", f)
	rules, err := netlink.RuleList(f.number())
	if err != nil {
		return 0, fmt.Errorf("cannot list the host's routing rules (%w): %s", err, fix)
	}
	local, err := netlink.RouteListFiltered(f.number(), &netlink.Route{Type: unix.RTN_LOCAL}, netlink.RT_FILTER_TABLE|netlink.RT_FILTER_TYPE)
	if err != nil {
		return 0, fmt.Errorf("cannot list the host's routes: %w", err)
	}
	return firstFreePriority(rules, local, fix)
}

func firstFreePriority(rules []netlink.Rule, local []netlink.Route, fix string) (int, error) {
	if len(rules) == 0 || rules[0].Priority > 0 || rules[0].Table != unix.RT_TABLE_LOCAL ||
		slices.ContainsFunc(local, func(r netlink.Route) bool { return r.Table != unix.RT_TABLE_LOCAL }) {
		return 0, fmt.Errorf("forwarding cannot be limited to sandboxes, as the host finds its own addresses by routing rules of its own: %s", fix)
	}
	// "ip rule add" numbers a rule just below the lowest, so room is left there.
	lowest := 1000
	if len(rules) > 1 {
		lowest = min(lowest, rules[1].Priority)
	}
	if lowest <= rulePriorities {
		return 0, fmt.Errorf("forwarding cannot be limited to sandboxes, as a routing rule has priority %d: give it one above %d, or %s", max(lowest, 0), rulePriorities, fix)
	}
	return lowest - rulePriorities, nil
}

func (f Forwarding) rule(offset int, action uint8, iif string) *netlink.Rule {
	r := netlink.NewRule()
	r.Family, r.Priority, r.Type, r.IifName = f.Family.number(), f.Priority+offset, action, iif
	r.Protocol = unix.RTPROT_KERNEL // systemd-networkd deletes any other rule that it did not make
	if action == unix.FR_ACT_GOTO {
		r.Goto = f.Priority + resumeRule
	}
	return r
}

// sharedRules drop what arrives on an interface that did not forward before.
// They can be added in their order, and deleted in the reverse.
func (f Forwarding) sharedRules() []*netlink.Rule {
	if f.Priority == 0 {
		return nil
	}
	// The host's own packets count as coming from loopback.
	rules := []*netlink.Rule{f.rule(resumeRule, unix.FR_ACT_NOP, ""), f.rule(exceptionRules, unix.FR_ACT_GOTO, "lo")}
	if !f.Exclusive {
		for _, name := range f.Except {
			rules = append(rules, f.rule(blackholeRules, unix.FR_ACT_BLACKHOLE, name))
		}
		return rules
	}
	for _, name := range f.Except {
		rules = append(rules, f.rule(exceptionRules, unix.FR_ACT_GOTO, name))
	}
	if f.Family == ipv4 {
		return append(rules, f.rule(blackholeRules, unix.FR_ACT_BLACKHOLE, ""))
	}
	// IPv6 looks up a new route's gateway with no interface and no source, and
	// that must pass.
	for _, half := range []string{"::/1", "8000::/1"} {
		r := f.rule(blackholeRules, unix.FR_ACT_BLACKHOLE, "")
		r.Src = ipNet(netip.MustParsePrefix(half))
		rules = append(rules, r)
	}
	return rules
}

// ownRules exempt the packets from and to the uplink.
func (u *Uplink) ownRules() (rules []*netlink.Rule) {
	for _, f := range u.Forwarding {
		if subnet := u.subnet(f.Family); f.Priority != 0 && subnet.IsValid() {
			// Once the uplink has gone, no default route may serve for its subnet.
			to := f.rule(exceptionRules, unix.FR_ACT_TO_TBL, "")
			to.Dst, to.Table, to.SuppressPrefixlen = ipNet(subnet), unix.RT_TABLE_MAIN, subnet.Bits()-1
			rules = append(rules, to, f.rule(exceptionRules, unix.FR_ACT_GOTO, u.Name))
		}
	}
	return rules
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func addRules(rules []*netlink.Rule) error {
	for _, rule := range rules {
		if err := netlink.RuleAdd(rule); err != nil && !errors.Is(err, unix.EEXIST) {
			return fmt.Errorf("cannot add a routing rule: %w", err)
		}
	}
	return nil
}

func deleteRules(rules []*netlink.Rule) error {
	for _, rule := range slices.Backward(rules) {
		if err := netlink.RuleDel(rule); err != nil && !errors.Is(err, unix.ENOENT) {
			return fmt.Errorf("cannot delete a routing rule: %w", err)
		}
	}
	return nil
}
