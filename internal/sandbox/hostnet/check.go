package hostnet

import (
	"errors"
	"fmt"
	"slices"
)

// A path is what the rules that lead to a chain have matched.
type path struct {
	chain                                      string
	conditional, destination, inbound, ignored bool
}

// walk visits, in their order, the rules that a packet of the family can reach
// from a base chain. Each visit's path includes the rule's own matches.
func (c hostChain) walk(family Family, visit func(hostRule, path)) error {
	var errs []error
	seen := map[path]bool{}
	var enter func([]hostRule, path)
	enter = func(rules []hostRule, from path) {
		for _, r := range rules {
			if r.family != "" && r.family != family {
				continue
			}
			p := path{from.chain, from.conditional || r.conditional, from.destination || r.destination, from.inbound || r.inbound, from.ignored || r.ignored}
			visit(r, p)
			for _, p.chain = range r.jumps {
				if !seen[p] {
					seen[p] = true
					next, err := c.sibling(p.chain)
					errs = append(errs, err)
					enter(next, p)
				}
			}
			if !r.conditional && (r.accepts || r.drops || r.leaves) {
				return
			}
		}
	}
	if slices.Contains(c.families, family) {
		enter(c.rules, path{})
	}
	return errors.Join(errs...)
}

// findings are what only the administrator can decide: rules for the host's own
// programs, which a routed packet does not meet, and a chain that drops
// everything by a rule.
type findings struct {
	refusal  error
	warnings []string
}

func (f *findings) refuse(format string, args ...any) {
	if f.refusal == nil {
		f.refusal = fmt.Errorf(format, args...)
	}
}

func (f *findings) warn(format string, args ...any) {
	f.warnings = append(f.warnings, fmt.Sprintf(format, args...))
}

func (u *Uplink) checkFirewall() (f findings, err error) {
	var chains []hostChain
	r, err := openRuleset()
	if err != nil {
		return f, err
	}
	defer r.close()
	collect := func(c hostChain) error { chains = append(chains, c); return nil }
	errs := []error{u.eachChainOf(r, collect), u.eachLegacyChain(collect)}
	for _, family := range []Family{ipv4, ipv6} {
		if u.subnet(family).IsValid() {
			errs = append(errs, f.checkForwarding(chains, family))
		}
	}
	if u.relay != nil && len(*u.relay.servers.Load()) > 0 {
		errs = append(errs, f.checkRelay(chains))
	}
	return f, errors.Join(errs...)
}

// checkForwarding finds nothing if a forward rule names all uplinks, which shows
// that the administrator has decided for that family.
func (f *findings) checkForwarding(chains []hostChain, family Family) error {
	var (
		errs    []error
		decided bool
		// A sandbox meets these chains too, as it does kube-proxy's.
		shared = map[[2]string]bool{}
	)
	for _, c := range chains {
		if c.hook == forward || c.hook == prerouting {
			errs = append(errs, c.walk(family, func(r hostRule, p path) {
				decided = decided || c.hook == forward && r.namesUplinks
				if p.chain != "" && !p.inbound {
					shared[[2]string{c.table, p.chain}] = true
				}
			}))
		}
	}
	if decided {
		return errors.Join(errs...)
	}
	fix := fmt.Sprintf(`add %s rules for the interfaces "%s*" (in iptables, "%[2]s+") to a forward chain`, map[Family]string{ipv4: "IPv4", ipv6: "IPv6"}[family], namePrefix)
	for _, c := range chains {
		if !slices.Contains(c.families, family) {
			continue
		}
		dropsAll := slices.IndexFunc(c.rules, func(r hostRule) bool { return r.drops && !r.conditional })
		switch {
		case c.hook == output:
			limits, drops := c.policyDrop, false
			errs = append(errs, c.walk(family, func(r hostRule, p path) {
				if r.drops && !p.ignored && !shared[[2]string{c.table, p.chain}] {
					limits, drops = limits || p.destination || !p.conditional, true
				}
			}))
			if limits {
				f.refuse("%s limits what the host's programs reach, and a sandbox would bypass it: %s, with the same limits", c.name, fix)
			} else if drops {
				f.warn("the drop rules of %s do not apply to a sandbox: %s, with the same limits", c.name, fix)
			}
		case c.hook == forward && dropsAll == 0:
			f.refuse("%s drops every packet by a rule: %s, before that rule", c.name, fix)
		case c.hook == forward && dropsAll > 0:
			f.warn("%s ends in a rule that drops every packet: if the program reaches nothing, %s, before that rule", c.name, fix)
		}
	}
	return errors.Join(errs...)
}

// checkRelay finds the input chains that end before the uplink's accept rules.
func (f *findings) checkRelay(chains []hostChain) error {
	var errs []error
	for _, c := range chains {
		if c.hook != input {
			continue
		}
		var decided, closed bool
		errs = append(errs, c.walk(ipv4, func(r hostRule, p path) {
			decided = decided || !closed && (r.namesUplinks || r.dns && !p.inbound)
			closed = closed || r.drops && !p.conditional
		}))
		if closed && !decided {
			f.warn(`%s ends in a rule that drops every packet, so the program may resolve no names: before that rule, add 'iifname "%s*" meta l4proto { tcp, udp } th dport 53 accept' (in iptables, '-i %[2]s+ -p udp --dport 53 -j ACCEPT', and the same for tcp)`, c.name, namePrefix)
		}
	}
	return errors.Join(errs...)
}
