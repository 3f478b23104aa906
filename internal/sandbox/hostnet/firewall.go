package hostnet

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// hook is a point of netfilter, named as iptables names its chain.
type hook string

const (
	input   hook = "INPUT"
	forward hook = "FORWARD"
	output  hook = "OUTPUT"
)

// hostChain is a base chain of the host's own firewall, in nftables or in
// legacy iptables.
type hostChain struct {
	name       string
	hook       hook
	families   []Family
	policyDrop bool
	rules      []hostRule
	// replace appends the accept rules, and deletes the old ones.
	replace func(accepts []acceptRule, old []hostRule) error
}

// hostRule is the little that must be known of a rule. A host may have rules
// that no library can decode.
type hostRule struct {
	// text holds the names of the rule's interfaces.
	text           string
	handle         uint64
	accepts, drops bool
	// conditional is set unless the rule matches every packet.
	conditional bool
}

// acceptRule matches packets from or to an uplink. Zero fields match anything.
type acceptRule struct {
	toUplink bool
	protocol byte
	port     uint16
}

// eachHostChain visits the host's base chains. A visit is repeated if another
// program changes the firewall before the visit does.
func (u *Uplink) eachHostChain(visit func(hostChain) error) error {
	return errors.Join(u.eachNftablesChain(visit), u.eachLegacyChain(visit))
}

// acceptsFor returns what the uplink needs from a chain whose policy is to
// drop. A verdict in the uplink's own table cannot overrule that policy.
func (u *Uplink) acceptsFor(c hostChain) (accepts []acceptRule) {
	switch {
	case !c.policyDrop:
	case c.hook == forward:
		accepts = []acceptRule{{}, {toUplink: true}}
	case c.hook == input: // where the host's closed ports stay closed
		if slices.Contains(c.families, ipv4) {
			for _, protocol := range slices.Sorted(maps.Keys(u.relayPorts)) {
				accepts = append(accepts, acceptRule{protocol: protocol, port: u.relayPorts[protocol]})
			}
		}
		if slices.Contains(c.families, ipv6) { // for neighbour discovery
			accepts = append(accepts, acceptRule{protocol: unix.IPPROTO_ICMPV6})
		}
	}
	return accepts
}

func (u *Uplink) owns(r hostRule) bool { return r.accepts && strings.Contains(r.text, u.Name) }

// openFirewall puts the uplink's accept rules last in their chains, so that
// they replace the policy and none of the administrator's rules.
func (u *Uplink) openFirewall() error { return u.setAccepts(u.acceptsFor) }

func (u *Uplink) closeFirewall() error {
	return u.setAccepts(func(hostChain) []acceptRule { return nil })
}

func (u *Uplink) setAccepts(wanted func(hostChain) []acceptRule) error {
	return u.eachHostChain(func(c hostChain) error {
		var own []hostRule
		last := true
		for _, rule := range c.rules {
			if u.owns(rule) {
				own = append(own, rule)
			}
			last = last && (rule.accepts || len(own) == 0) // other uplinks' rules may follow
		}
		if accepts := wanted(c); !last || len(own) != len(accepts) {
			return c.replace(accepts, own)
		}
		return nil
	})
}

// FollowFirewall keeps the accept rules in place, and last, while the
// administrator changes or reloads the firewall.
func (u *Uplink) FollowFirewall(warn func(error)) (stop func()) {
	changes, err := watchRuleset()
	if err != nil {
		warn(err)
		return func() {}
	}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for failed, open := false, true; open; open = changes.wait(legacyPollInterval) {
			err := u.openFirewall()
			if err != nil && !failed {
				warn(err)
			}
			failed = err != nil
		}
	}()
	return func() { changes.close(); <-stopped }
}

// checkFirewall finds what only the administrator can decide: rules for the
// host's own programs, which a routed packet does not meet, and a chain that
// drops everything by a rule. A rule for all uplinks shows that it is decided.
func (u *Uplink) checkFirewall() error {
	if nftablesNamesUplinks() || legacyNamesUplinks() {
		return nil
	}
	const fix = `add rules for the interfaces "` + namePrefix + `*" (in iptables, "` + namePrefix + `+") to a forward chain`
	return u.eachHostChain(func(c hostChain) error {
		if !slices.ContainsFunc(c.families, func(f Family) bool { return u.subnet(f).IsValid() }) {
			return nil
		}
		dropsAll := slices.IndexFunc(c.rules, func(r hostRule) bool { return r.drops && !r.conditional })
		switch {
		case c.hook == output && (c.policyDrop || dropsAll >= 0):
			return fmt.Errorf("%s limits the host's programs to what it lists, and a sandbox would bypass it: %s, with the same limits", c.name, fix)
		case c.hook == output && slices.ContainsFunc(c.rules, func(r hostRule) bool { return r.drops }):
			u.Warnings = append(u.Warnings, fmt.Sprintf("the drop rules of %s do not apply to a sandbox: %s, with the same limits", c.name, fix))
		case c.hook == forward && dropsAll == 0:
			return fmt.Errorf("%s drops every packet by a rule: %s, before that rule", c.name, fix)
		case c.hook == forward && dropsAll > 0:
			u.Warnings = append(u.Warnings, fmt.Sprintf("%s ends in a rule that drops every packet: if the program reaches nothing, %s, before that rule", c.name, fix))
		}
		return nil
	})
}
