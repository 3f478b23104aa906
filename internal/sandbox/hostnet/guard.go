package hostnet

import (
	"errors"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// dropOthers repeats the routing rules, as a VPN may put its own before those.
func (u *Uplink) dropOthers(rule func(...clause)) {
	const iifKind, oifKind = 26, 27 // NFT_META_IIFKIND and NFT_META_OIFKIND
	bridge := []byte("bridge\x00")
	rule(match(meta(iifKind), expr.CmpOpEq, bridge...), match(meta(oifKind), expr.CmpOpEq, bridge...), accept) // br_netfilter shows bridged frames here
	for _, f := range u.Forwarding {
		others := slices.Concat(f.Family.only(),
			match(meta(expr.MetaKeyIIFNAME), expr.CmpOpNeq, []byte(namePrefix)...),
			match(meta(expr.MetaKeyOIFNAME), expr.CmpOpNeq, []byte(namePrefix)...))
		for _, name := range f.Except {
			rule(others, match(meta(expr.MetaKeyIIFNAME), expr.CmpOpEq, []byte(name+"\x00")...), map[bool]clause{true: accept, false: drop}[f.Exclusive])
		}
		if f.Exclusive {
			rule(others, drop)
		}
	}
}

// guard is a table with no owner. Unlike the uplink's own, it outlasts the
// process, as forwarding does, but not a flush of the ruleset.
func (u *Uplink) guard() *nftables.Table {
	return &nftables.Table{Family: nftables.TableFamilyINet, Name: u.Name + "-guard"}
}

// keepGuard adds the guard if it is needed, and missing or empty.
func (u *Uplink) keepGuard() error {
	if !slices.ContainsFunc(u.Forwarding, func(f Forwarding) bool { return len(f.Wanted) > 0 }) {
		return nil
	}
	r, err := openRuleset()
	if err != nil {
		return err
	}
	defer r.close()
	chain := &nftables.Chain{
		Table: u.guard(), Name: "forward", Type: nftables.ChainTypeFilter,
		Hooknum: nftables.ChainHookForward, Priority: nftables.ChainPriorityFilter,
	}
	if rules, err := r.rules(chain); err == nil && len(rules) > 0 {
		return nil
	}
	r.AddTable(chain.Table)
	r.AddChain(chain)
	u.dropOthers(func(clauses ...clause) {
		r.AddRule(&nftables.Rule{Table: chain.Table, Chain: chain, Exprs: slices.Concat(clauses...)})
	})
	return errors.Join(r.growBuffers(), r.Flush())
}

func (u *Uplink) deleteGuard() error {
	var conn nftables.Conn
	conn.DelTable(u.guard())
	if err := conn.Flush(); !errors.Is(err, unix.ENOENT) {
		return err
	}
	return nil
}
