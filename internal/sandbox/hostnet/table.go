package hostnet

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// A clause is a part of an nftables rule.
type clause = []expr.Any

var (
	accept = clause{&expr.Verdict{Kind: expr.VerdictAccept}}
	drop   = clause{&expr.Verdict{Kind: expr.VerdictDrop}}
)

func match(load expr.Any, op expr.CmpOp, value ...byte) clause {
	return clause{load, &expr.Cmp{Op: op, Register: 1, Data: value}}
}

func meta(key expr.MetaKey) expr.Any { return &expr.Meta{Key: key, Register: 1} }

func (u *Uplink) cName() []byte { return []byte(u.Name + "\x00") }
func (u *Uplink) from() clause  { return match(meta(expr.MetaKeyIIFNAME), expr.CmpOpEq, u.cName()...) }
func (u *Uplink) to() clause    { return match(meta(expr.MetaKeyOIFNAME), expr.CmpOpEq, u.cName()...) }

func (u *Uplink) table() *nftables.Table {
	return &nftables.Table{Family: nftables.TableFamilyINet, Name: u.Name}
}

// addTable masquerades what leaves the namespace, and lets only answers in.
func (u *Uplink) addTable(dns *DNSRelay) error {
	var conn nftables.Conn
	table := conn.AddTable(u.table())
	chain := func(name string, kind nftables.ChainType, hook *nftables.ChainHook, priority *nftables.ChainPriority) func(...clause) {
		c := conn.AddChain(&nftables.Chain{Table: table, Name: name, Type: kind, Hooknum: hook, Priority: priority})
		return func(clauses ...clause) {
			conn.AddRule(&nftables.Rule{Table: table, Chain: c, Exprs: slices.Concat(clauses...)})
		}
	}

	forward := chain("forward", nftables.ChainTypeFilter, nftables.ChainHookForward, nftables.ChainPriorityFilter)
	forward(u.to(), inState(expr.CtStateBitNEW|expr.CtStateBitINVALID|expr.CtStateBitUNTRACKED), drop)
	// An invalid packet is not masqueraded, and would leak the private address.
	forward(u.from(), inState(expr.CtStateBitINVALID), drop)
	for _, f := range u.Forwarding {
		if f.Exclusive {
			protocol := map[Family]byte{ipv4: unix.NFPROTO_IPV4, ipv6: unix.NFPROTO_IPV6}[f.Family]
			forward(match(meta(expr.MetaKeyNFPROTO), expr.CmpOpEq, protocol),
				match(meta(expr.MetaKeyIIFNAME), expr.CmpOpNeq, []byte(namePrefix)...),
				match(meta(expr.MetaKeyOIFNAME), expr.CmpOpNeq, []byte(namePrefix)...), drop)
		}
	}

	return conn.Flush()
}

func inState(states uint32) clause {
	none := make([]byte, 4)
	mask := &expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: binary.NativeEndian.AppendUint32(nil, states), Xor: none}
	return append(clause{&expr.Ct{Key: expr.CtKeySTATE, Register: 1}}, match(mask, expr.CmpOpNeq, none...)...)
}

func (u *Uplink) deleteTable() error {
	var conn nftables.Conn
	conn.DelTable(u.table())
	if err := conn.Flush(); !errors.Is(err, unix.ENOENT) {
		return err
	}
	return nil
}
