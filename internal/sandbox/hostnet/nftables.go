package hostnet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

var (
	nftablesHooks = map[nftables.ChainHook]hook{
		unix.NF_INET_PRE_ROUTING: prerouting, unix.NF_INET_LOCAL_IN: input, unix.NF_INET_FORWARD: forward, unix.NF_INET_LOCAL_OUT: output,
	}
	nftablesFamilies = map[nftables.TableFamily][]Family{
		nftables.TableFamilyIPv4: {ipv4}, nftables.TableFamilyIPv6: {ipv6}, nftables.TableFamilyINet: {ipv4, ipv6},
	}
)

// eachChainOf visits chains whose siblings can be read until r is closed.
func (u *Uplink) eachChainOf(r *ruleset, visit func(hostChain) error) error {
	chains, err := r.ListChains()
	errs := []error{err}
	for _, chain := range chains {
		if chain.Hooknum == nil || strings.HasPrefix(chain.Table.Name, namePrefix) {
			continue
		}
		c := hostChain{
			name:  fmt.Sprintf("chain %s of table %s", chain.Name, chain.Table.Name),
			table: fmt.Sprint(chain.Table.Family, " ", chain.Table.Name),
			sibling: func(name string) ([]hostRule, error) {
				if chain.Type == nftables.ChainTypeNAT {
					return nil, nil // kube-proxy has thousands, and they are not for filtering
				}
				return r.rules(&nftables.Chain{Table: chain.Table, Name: name})
			},
			hook: nftablesHooks[*chain.Hooknum], families: nftablesFamilies[chain.Table.Family],
			policyDrop: chain.Policy != nil && *chain.Policy == nftables.ChainPolicyDrop,
		}
		if c.hook != "" && c.families != nil {
			errs = append(errs, u.visitNftablesChain(r, chain, c, visit))
		}
	}
	return errors.Join(errs...)
}

func (u *Uplink) visitNftablesChain(r *ruleset, chain *nftables.Chain, c hostChain, visit func(hostChain) error) (err error) {
	const attempts = 20
	for range attempts {
		var generation uint32
		generation, err = r.generation()
		if err != nil {
			return err
		}
		c.rules, err = r.rules(chain)
		if err != nil {
			return err
		}
		c.replace = func(accepts []acceptRule, old []hostRule) error {
			return u.replaceRules(chain, generation, accepts, old)
		}
		err = visit(c)
		if !errors.Is(err, unix.ERESTART) {
			break
		}
	}
	return err
}

// replaceRules fails unless the ruleset is still of that generation: after a
// reload, an old handle may be that of an administrator's rule.
func (u *Uplink) replaceRules(chain *nftables.Chain, generation uint32, accepts []acceptRule, old []hostRule) error {
	var batch []netlink.Message
	for _, rule := range old {
		handle := netlink.Attribute{Type: unix.NFTA_RULE_HANDLE, Data: binary.BigEndian.AppendUint64(nil, rule.handle)}
		batch = append(batch, ruleMessage(unix.NFT_MSG_DELRULE, 0, chain, handle))
	}
	for _, a := range accepts {
		var list []netlink.Attribute
		for _, e := range u.expressions(a, chain.Table.Family) {
			data, err := expr.Marshal(byte(chain.Table.Family), e)
			if err != nil {
				return err
			}
			list = append(list, netlink.Attribute{Type: unix.NLA_F_NESTED | unix.NFTA_LIST_ELEM, Data: data})
		}
		expressions := netlink.Attribute{Type: unix.NLA_F_NESTED | unix.NFTA_RULE_EXPRESSIONS, Data: marshal(list...)}
		batch = append(batch, ruleMessage(unix.NFT_MSG_NEWRULE, netlink.Create|netlink.Append, chain, expressions))
	}
	r, err := openRuleset() // of its own, as a failed batch leaves answers unread
	if err != nil {
		return err
	}
	defer r.close()
	if err := r.commit(generation, batch...); err != nil {
		return fmt.Errorf("cannot change chain %s of table %s: %w", chain.Name, chain.Table.Name, err)
	}
	return nil
}

// expressions uses only those that iptables can read back from its chains.
func (u *Uplink) expressions(a acceptRule, family nftables.TableFamily) clause {
	rule := u.from()
	if a.toUplink {
		rule = u.to()
	}
	if a.protocol != 0 {
		rule = append(rule, carries(a.protocol)...)
	}
	if a.to.IsValid() {
		if family == nftables.TableFamilyINet {
			rule = append(rule, ipv4.only()...)
		}
		address := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: destinationAddress[ipv4], Len: 4}
		rule = append(rule, match(address, expr.CmpOpEq, a.to.Addr().AsSlice()...)...)
		rule = append(rule, hasPort(destinationPort, a.to.Port())...)
	}
	return append(rule, accept...)
}

func ruleMessage(kind int, flags netlink.HeaderFlags, chain *nftables.Chain, more ...netlink.Attribute) netlink.Message {
	return message(kind, flags, chain.Table.Family,
		append(more, text(unix.NFTA_RULE_TABLE, chain.Table.Name), text(unix.NFTA_RULE_CHAIN, chain.Name))...)
}

func (r *ruleset) rules(chain *nftables.Chain) (rules []hostRule, err error) {
	answers, err := r.socket.Execute(ruleMessage(unix.NFT_MSG_GETRULE, netlink.Dump, chain))
	elements := func(set string) [][]byte {
		list, failure := r.elements(chain.Table, set)
		err = errors.Join(err, failure)
		return list
	}
	for _, answer := range answers {
		rules = append(rules, parseRule(body(answer), chain.Table.Family, elements))
	}
	return rules, err
}

func (r *ruleset) elements(table *nftables.Table, set string) (elements [][]byte, err error) {
	answers, err := r.socket.Execute(message(unix.NFT_MSG_GETSETELEM, netlink.Dump, table.Family,
		text(unix.NFTA_SET_ELEM_LIST_TABLE, table.Name), text(unix.NFTA_SET_ELEM_LIST_SET, set)))
	if errors.Is(err, unix.ENOENT) {
		return nil, nil // it has just gone, with its rule
	}
	for _, answer := range answers {
		list, _ := netlink.UnmarshalAttributes(attribute(body(answer), unix.NFTA_SET_ELEM_LIST_ELEMENTS))
		for _, element := range list {
			elements = append(elements, element.Data)
		}
	}
	return elements, err
}
