package hostnet

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

var (
	nftablesHooks    = map[nftables.ChainHook]hook{unix.NF_INET_LOCAL_IN: input, unix.NF_INET_FORWARD: forward, unix.NF_INET_LOCAL_OUT: output}
	nftablesFamilies = map[nftables.TableFamily][]Family{
		nftables.TableFamilyIPv4: {ipv4}, nftables.TableFamilyIPv6: {ipv6}, nftables.TableFamilyINet: {ipv4, ipv6},
	}
)

func (u *Uplink) eachNftablesChain(visit func(hostChain) error) error {
	r, err := openRuleset()
	if err != nil {
		return err
	}
	defer r.close()
	chains, err := r.ListChains()
	errs := []error{err}
	for _, chain := range chains {
		if chain.Hooknum == nil || strings.HasPrefix(chain.Table.Name, namePrefix) {
			continue
		}
		c := hostChain{
			name: fmt.Sprintf("chain %s of table %s", chain.Name, chain.Table.Name),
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
		if generation, err = r.generation(); err != nil {
			return err
		}
		if c.rules, err = r.rules(chain); err != nil {
			return err
		}
		c.replace = func(accepts []acceptRule, old []hostRule) error {
			return u.replaceRules(chain, generation, accepts, old)
		}
		if err = visit(c); !errors.Is(err, unix.ERESTART) {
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
		for _, e := range u.expressions(a) {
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
func (u *Uplink) expressions(a acceptRule) clause {
	rule := u.from()
	if a.toUplink {
		rule = u.to()
	}
	if a.protocol != 0 {
		rule = append(rule, carries(a.protocol)...)
	}
	if a.port != 0 {
		port := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: 2, Len: 2}
		rule = append(rule, match(port, expr.CmpOpEq, binary.BigEndian.AppendUint16(nil, a.port)...)...)
	}
	return append(rule, accept...)
}

func ruleMessage(kind int, flags netlink.HeaderFlags, chain *nftables.Chain, more ...netlink.Attribute) netlink.Message {
	return message(kind, flags, chain.Table.Family,
		append(more, text(unix.NFTA_RULE_TABLE, chain.Table.Name), text(unix.NFTA_RULE_CHAIN, chain.Name))...)
}

func (r *ruleset) rules(chain *nftables.Chain) (rules []hostRule, err error) {
	answers, err := r.socket.Execute(ruleMessage(unix.NFT_MSG_GETRULE, netlink.Dump, chain))
	for _, answer := range answers {
		rules = append(rules, parseRule(body(answer)))
	}
	return rules, err
}

func parseRule(data []byte) hostRule {
	expressions := attribute(data, unix.NFTA_RULE_EXPRESSIONS)
	rule := hostRule{text: string(expressions)}
	_, _ = binary.Decode(attribute(data, unix.NFTA_RULE_HANDLE), binary.BigEndian, &rule.handle) // every rule has one
	list, _ := netlink.UnmarshalAttributes(expressions)
	for _, e := range list {
		name, data := attribute(e.Data, unix.NFTA_EXPR_NAME), attribute(e.Data, unix.NFTA_EXPR_DATA)
		if string(name) == "target\x00" || string(name) == "match\x00" { // an extension of iptables
			name = attribute(data, unix.NFTA_TARGET_NAME)
		}
		switch strings.TrimRight(string(name), "\x00") {
		case "immediate":
			code := attribute(data, unix.NFTA_IMMEDIATE_DATA, unix.NFTA_DATA_VERDICT, unix.NFTA_VERDICT_CODE)
			rule.accepts = bytes.Equal(code, binary.BigEndian.AppendUint32(nil, uint32(expr.VerdictAccept)))
			rule.drops = bytes.Equal(code, binary.BigEndian.AppendUint32(nil, uint32(expr.VerdictDrop)))
		case "reject", "REJECT":
			rule.drops = true
		case "counter", "log", "comment":
		default:
			rule.conditional = true
		}
	}
	return rule
}

func nftablesNamesUplinks() bool {
	r, err := openRuleset()
	if err != nil {
		return false
	}
	defer r.close()
	all, _ := r.socket.Execute(message(unix.NFT_MSG_GETRULE, netlink.Dump, nftables.TableFamilyUnspecified))
	return slices.ContainsFunc(all, func(m netlink.Message) bool {
		// A wildcard is the prefix alone, which netlink pads with zeros.
		return !bytes.HasPrefix(attribute(body(m), unix.NFTA_RULE_TABLE), []byte(namePrefix)) &&
			bytes.Contains(attribute(body(m), unix.NFTA_RULE_EXPRESSIONS), []byte(namePrefix+"\x00"))
	})
}
