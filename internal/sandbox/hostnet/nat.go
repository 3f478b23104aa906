package hostnet

import (
	"encoding/binary"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// addNAT masquerades what leaves the namespace, and hands its DNS queries to the relay.
func (u *Uplink) addNAT(conn *nftables.Conn, table *nftables.Table, dns *DNSRelay) {
	chain := func(name string, kind nftables.ChainType, hook *nftables.ChainHook, priority *nftables.ChainPriority) func(...clause) {
		c := conn.AddChain(&nftables.Chain{Table: table, Name: name, Type: kind, Hooknum: hook, Priority: priority})
		return func(clauses ...clause) {
			conn.AddRule(&nftables.Rule{Table: table, Chain: c, Exprs: slices.Concat(clauses...)})
		}
	}

	postrouting := chain("postrouting", nftables.ChainTypeNAT, nftables.ChainHookPostrouting, nftables.ChainPriorityNATSource)
	postrouting(u.from(), clause{&expr.Masq{}})

	if dns != nil { // which cannot take port 53, as the host's resolver may hold it on every address
		prerouting := chain("prerouting", nftables.ChainTypeNAT, nftables.ChainHookPrerouting, nftables.ChainPriorityNATDest)
		destination := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: 16, Len: 4}
		destinationPort := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: 2, Len: 2}
		for protocol, port := range dns.ports {
			prerouting(u.from(),
				match(meta(expr.MetaKeyNFPROTO), expr.CmpOpEq, unix.NFPROTO_IPV4),
				match(destination, expr.CmpOpEq, u.Gateway().AsSlice()...),
				match(meta(expr.MetaKeyL4PROTO), expr.CmpOpEq, protocol),
				match(destinationPort, expr.CmpOpEq, 0, dnsPort),
				clause{&expr.Immediate{Register: 1, Data: binary.BigEndian.AppendUint16(nil, port)}, &expr.Redir{RegisterProtoMin: 1}})
		}
	}
}
