package hostnet

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// hook is a point of netfilter, named as iptables names its chain.
type hook string

const (
	prerouting hook = "PREROUTING"
	input      hook = "INPUT"
	forward    hook = "FORWARD"
	output     hook = "OUTPUT"
)

// hostChain is a base chain of the host's own firewall, in nftables or in
// legacy iptables.
type hostChain struct {
	name, table string
	hook        hook
	families    []Family
	policyDrop  bool
	rules       []hostRule
	// sibling returns the rules of another chain of the table.
	sibling func(name string) ([]hostRule, error)
	// replace appends the accept rules, and deletes the old ones.
	replace func(accepts []acceptRule, old []hostRule) error
}

// hostRule holds only what the checks need of a rule. A host may have rules
// that no library can decode.
type hostRule struct {
	// text holds the names of the rule's interfaces.
	text           string
	handle         uint64
	accepts, drops bool
	// conditional is set unless the rule matches every packet.
	conditional bool
	// jumps are the chains that the rule may jump or go to.
	jumps []string
	// leaves is set if a packet that matches never meets the next rule.
	leaves bool
	// family is set if the rule matches only that one.
	family Family
	// destination is set if it matches by destination address, port or outgoing
	// interface, and inbound if it matches only some incoming interfaces.
	destination, inbound bool
	// ignored is set if it matches only what a sandbox cannot send through the
	// host: packets for loopback, invalid ones and those with a routing header.
	ignored bool
	// namesUplinks is set if it has the wildcard for all uplinks, and dns if it has port 53.
	namesUplinks, dns bool
}

// acceptRule matches packets from or to an uplink. Zero fields match anything.
type acceptRule struct {
	toUplink bool
	protocol byte
	// to is an IPv4 address and port.
	to netip.AddrPort
}

// eachHostChain visits the host's base chains. A visit is repeated if another
// program changes the firewall before the visit does.
func (u *Uplink) eachHostChain(visit func(hostChain) error) error {
	r, err := openRuleset()
	if err != nil {
		return err
	}
	defer r.close()
	return errors.Join(u.eachChainOf(r, visit), u.eachLegacyChain(visit))
}

// acceptsFor returns what the uplink needs from a chain whose policy is to
// drop. A verdict in the uplink's own table cannot overrule that policy.
func (u *Uplink) acceptsFor(c hostChain) (accepts []acceptRule) {
	switch {
	case !c.policyDrop:
	case c.hook == forward:
		accepts = []acceptRule{{}, {toUplink: true}}
	case c.hook == input: // where the host's closed ports stay closed
		if slices.Contains(c.families, ipv4) && u.relay != nil {
			for _, protocol := range []byte{unix.IPPROTO_TCP, unix.IPPROTO_UDP} {
				accepts = append(accepts, acceptRule{protocol: protocol, to: netip.AddrPortFrom(u.Gateway(), dnsPort)})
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
// administrator changes or reloads the firewall. It suspends forwarding for as
// long as Plan would refuse the firewall.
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
			err := errors.Join(u.recheckFirewall(warn), u.keepGuard(), u.openFirewall())
			if err != nil && !failed {
				warn(err)
			}
			failed = err != nil
		}
	}()
	return func() { changes.close(); <-stopped }
}

func (u *Uplink) recheckFirewall(warn func(error)) error {
	found, err := u.checkFirewall()
	refused := found.refusal != nil
	if err != nil && !refused {
		return err // what could not be read lifts no suspension
	}
	if refused != u.suspended {
		if err := u.suspend(refused); err != nil {
			return fmt.Errorf("cannot change table %s: %w", u.Name, err)
		}
		if refused {
			warn(fmt.Errorf("the sandbox's packets are dropped for now, as %w", found.refusal))
		}
	}
	for _, warning := range found.warnings {
		if !slices.Contains(u.Warnings, warning) {
			u.Warnings = append(u.Warnings, warning)
			warn(errors.New(warning))
		}
	}
	return err
}
