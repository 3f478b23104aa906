package hostnet

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
)

// openFirewall lets the uplink through the host's chains whose policy is to
// drop. A verdict in the uplink's own table cannot overrule those. The rules
// match an interface and no more, so that iptables can still read its chains.
func (u *Uplink) openFirewall() error {
	var conn nftables.Conn
	chains, err := filterChains(&conn)
	if err != nil {
		return err
	}
	for _, chain := range chains {
		if !drops(chain) {
			continue
		}
		directions := []clause{u.from()}
		if *chain.Hooknum == *nftables.ChainHookForward {
			directions = append(directions, u.to())
		}
		for _, direction := range directions {
			conn.InsertRule(&nftables.Rule{Table: chain.Table, Chain: chain, Exprs: slices.Concat(direction, accept)})
		}
	}
	if err := conn.Flush(); err != nil {
		return err
	}
	return u.editLegacy("-I", func(listing, chain, _ string) bool { return strings.Contains(listing, "-P "+chain+" DROP") })
}

func (u *Uplink) closeFirewall() error {
	var conn nftables.Conn
	chains, err := filterChains(&conn)
	if err != nil {
		return err
	}
	namesUplink := func(e expr.Any) bool {
		comparison, ok := e.(*expr.Cmp)
		return ok && bytes.HasPrefix(comparison.Data, u.cName())
	}
	var unread error
	for _, chain := range chains {
		// Package nftables cannot decode every rule that a host may have. One
		// such chain must not keep the others open.
		rules, err := conn.GetRules(chain.Table, chain)
		if err != nil && drops(chain) {
			unread = fmt.Errorf("cannot read chain %s of table %s (%w): delete its rules for %s with nft", chain.Name, chain.Table.Name, err, u.Name)
		}
		for _, rule := range rules {
			if slices.ContainsFunc(rule.Exprs, namesUplink) {
				if err := conn.DelRule(rule); err != nil {
					return err
				}
			}
		}
	}
	if err := conn.Flush(); err != nil {
		return err
	}
	return errors.Join(unread, u.editLegacy("-D", func(listing, _, rule string) bool { return strings.Contains(listing, "-A "+rule) }))
}

func drops(chain *nftables.Chain) bool {
	return chain.Policy != nil && *chain.Policy == nftables.ChainPolicyDrop
}

// filterChains returns the host's own chains on the input and forward hooks.
func filterChains(conn *nftables.Conn) ([]*nftables.Chain, error) {
	families := []nftables.TableFamily{nftables.TableFamilyINet, nftables.TableFamilyIPv4, nftables.TableFamilyIPv6}
	chains, err := conn.ListChains()
	return slices.DeleteFunc(chains, func(c *nftables.Chain) bool {
		return c.Hooknum == nil || *c.Hooknum != *nftables.ChainHookForward && *c.Hooknum != *nftables.ChainHookInput ||
			!slices.Contains(families, c.Table.Family) || strings.HasPrefix(c.Table.Name, namePrefix)
	}), err
}

// editLegacy inserts or deletes the same rules in the kernel's older firewall,
// which has no interface but its command.
func (u *Uplink) editLegacy(action string, needed func(listing, chain, rule string) bool) error {
	for _, family := range []string{"ip", "ip6"} {
		// Listing a table that is not in use would create it.
		tables, _ := os.ReadFile("/proc/net/" + family + "_tables_names")
		command, err := exec.LookPath(family + "tables-legacy")
		if err != nil || !slices.Contains(strings.Fields(string(tables)), "filter") {
			continue
		}
		listing, err := exec.Command(command, "-w", "-S").Output()
		if err != nil {
			return fmt.Errorf("%s: %w", command, err)
		}
		for _, start := range []string{"INPUT -i", "FORWARD -i", "FORWARD -o"} {
			rule := start + " " + u.Name + " -j ACCEPT"
			words := strings.Fields(rule)
			if !needed(string(listing), words[0], rule) {
				continue
			}
			if out, err := exec.Command(command, append([]string{"-w", action}, words...)...).CombinedOutput(); err != nil {
				return fmt.Errorf("%s: %w: %s", command, err, bytes.TrimSpace(out))
			}
		}
	}
	return nil
}
