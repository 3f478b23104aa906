package hostnet

import (
	"encoding/binary"
	"errors"
	"net/netip"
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

// addTable keeps the namespace to its own address, and lets only answers in.
func (u *Uplink) addTable() (err error) {
	table := u.table()
	u.owner, err = addOwnedTable(table)
	if err != nil {
		return err
	}
	conn := u.owner
	chain := func(name string, hook *nftables.ChainHook, priority *nftables.ChainPriority) func(...clause) {
		c := conn.AddChain(&nftables.Chain{Table: table, Name: name, Type: nftables.ChainTypeFilter, Hooknum: hook, Priority: priority})
		return func(clauses ...clause) {
			conn.AddRule(&nftables.Rule{Table: table, Chain: c, Exprs: slices.Concat(clauses...)})
		}
	}
	u.checkAddresses(chain("addresses", nftables.ChainHookPrerouting, nftables.ChainPriorityRaw))
	u.limitForwarding(chain("forward", nftables.ChainHookForward, nftables.ChainPriorityFilter))
	chain(suspensionChain, nftables.ChainHookForward, nftables.ChainPriorityFilter)
	return conn.Flush()
}

// checkAddresses lets the namespace use its own address only, and nobody else
// use its subnet. Answers are not yet translated, so they bear the host's address.
func (u *Uplink) checkAddresses(rule func(...clause)) {
	rule(match(meta(expr.MetaKeyIIFNAME), expr.CmpOpEq, []byte("lo\x00")...), accept)
	for _, subnet := range u.Subnets {
		own := subnet.Addr().Next().Next()
		rule(u.from(), inPrefix(sourceAddress, netip.PrefixFrom(own, own.BitLen())), accept)
		rule(inPrefix(sourceAddress, subnet), drop)
		rule(match(meta(expr.MetaKeyIIFNAME), expr.CmpOpNeq, u.cName()...), destinedFor(subnet), drop)
	}
	neighbourDiscovery := carries(unix.IPPROTO_ICMPV6)
	rule(u.from(), inPrefix(sourceAddress, netip.MustParsePrefix("fe80::/64")), neighbourDiscovery, accept)
	rule(u.from(), drop)
}

func (u *Uplink) limitForwarding(rule func(...clause)) {
	rule(u.to(), inState(expr.CtStateBitNEW|expr.CtStateBitINVALID|expr.CtStateBitUNTRACKED), drop)
	// These are not translated, and would leak the private address.
	rule(u.from(), inState(expr.CtStateBitINVALID|expr.CtStateBitUNTRACKED), drop)
	u.dropOthers(rule)
}

// suspensionChain is empty unless the uplink is suspended.
const suspensionChain = "suspension"

// suspend starts or stops dropping the uplink's forwarded packets. Its
// connections wait, as in any outage.
func (u *Uplink) suspend(on bool) error {
	chain := &nftables.Chain{Table: u.table(), Name: suspensionChain}
	u.owner.FlushChain(chain)
	if on {
		for _, direction := range []clause{u.from(), u.to()} {
			u.owner.AddRule(&nftables.Rule{Table: chain.Table, Chain: chain, Exprs: slices.Concat(direction, drop)})
		}
	}
	if err := u.owner.Flush(); err != nil {
		return err
	}
	u.suspended = on
	return nil
}

func (f Family) only() clause {
	return match(meta(expr.MetaKeyNFPROTO), expr.CmpOpEq, byte(f.number()))
}

// The offsets of the addresses in each family's header.
var (
	sourceAddress      = map[Family]uint32{ipv4: 12, ipv6: 8}
	destinationAddress = map[Family]uint32{ipv4: 16, ipv6: 24}
)

// The offsets of the ports in a TCP or UDP header.
const sourcePort, destinationPort = 0, 2

func hasPort(offset uint32, port uint16) clause {
	load := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: 2}
	return match(load, expr.CmpOpEq, binary.BigEndian.AppendUint16(nil, port)...)
}

func inPrefix(offsets map[Family]uint32, prefix netip.Prefix) clause {
	family, network := ipv6, ipNet(prefix)
	if prefix.Addr().Is4() {
		family = ipv4
	}
	if prefix.Bits() == 0 {
		return family.only()
	}
	size := uint32(len(network.IP))
	load := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: offsets[family], Len: size}
	mask := &expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: size, Mask: network.Mask, Xor: make([]byte, size)}
	return slices.Concat(family.only(), clause{load}, match(mask, expr.CmpOpEq, network.IP...))
}

func inState(states uint32) clause { return hasAny(expr.CtKeySTATE, states) }

func hasAny(key expr.CtKey, bits uint32) clause {
	none := make([]byte, 4)
	mask := &expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: binary.NativeEndian.AppendUint32(nil, bits), Xor: none}
	return append(clause{&expr.Ct{Key: key, Register: 1}}, match(mask, expr.CmpOpNeq, none...)...)
}

func (u *Uplink) deleteTable() error {
	if u.owner != nil {
		return u.owner.CloseLasting()
	}
	// A killed run's table goes with its socket, and is refused to others until
	// then. Earlier releases made tables without an owner.
	var conn nftables.Conn
	conn.DelTable(u.table())
	if err := conn.Flush(); !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.EPERM) {
		return err
	}
	return nil
}
