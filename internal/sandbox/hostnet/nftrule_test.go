package hostnet

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/checks/fuzz"
	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func nested(kind uint16, attributes ...netlink.Attribute) netlink.Attribute {
	return netlink.Attribute{Type: unix.NLA_F_NESTED | kind, Data: marshal(attributes...)}
}

// packRule returns a rule as the kernel lists it.
func packRule(c clause) []byte {
	var list []netlink.Attribute
	for _, e := range c {
		list = append(list, netlink.Attribute{Type: unix.NFTA_LIST_ELEM, Data: must.Get(expr.Marshal(unix.NFPROTO_IPV4, e))})
	}
	return marshal(nested(unix.NFTA_RULE_EXPRESSIONS, list...))
}

// zones is a map in which the wildcard for all uplinks jumps to a chain.
func zones(string) [][]byte {
	jump := int32(expr.VerdictJump)
	return [][]byte{marshal(
		nested(unix.NFTA_SET_ELEM_KEY, text(unix.NFTA_DATA_VALUE, namePrefix)),
		nested(unix.NFTA_SET_ELEM_DATA, nested(unix.NFTA_DATA_VERDICT, number(unix.NFTA_VERDICT_CODE, uint32(jump)), text(unix.NFTA_VERDICT_CHAIN, "zone"))),
	)}
}

var (
	destination4 = &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: 16, Len: 4}
	nftRules     = []struct {
		name string
		rule clause
		want hostRule
	}{
		{"accept", accept, hostRule{accepts: true}},
		{"counter reject", clause{&expr.Counter{}, &expr.Reject{}}, hostRule{drops: true}},
		{"goto zone", clause{&expr.Verdict{Kind: expr.VerdictGoto, Chain: "zone"}}, hostRule{leaves: true, jumps: []string{"zone"}}},
		{"ip daddr 192.0.2.1", match(destination4, expr.CmpOpEq, 192, 0, 2, 1), hostRule{conditional: true, destination: true}},
		{"ip daddr 127.0.0.1", match(destination4, expr.CmpOpEq, 127, 0, 0, 1), hostRule{conditional: true, destination: true, ignored: true}},
		{"ip daddr != 127.0.0.1", match(destination4, expr.CmpOpNeq, 127, 0, 0, 1), hostRule{conditional: true, destination: true}},
		{"th dport 53", hasPort(destinationPort, 53), hostRule{conditional: true, destination: true, dns: true}},
		{"th sport 53", hasPort(sourcePort, 53), hostRule{conditional: true}},
		{"oifname lo", match(meta(expr.MetaKeyOIFNAME), expr.CmpOpEq, 'l', 'o', 0), hostRule{conditional: true, destination: true, ignored: true}},
		{
			"ct state invalid",
			clause{&expr.Ct{Key: expr.CtKeySTATE, Register: 1}, &expr.Bitwise{Len: 4, Mask: binary.NativeEndian.AppendUint32(nil, expr.CtStateBitINVALID), Xor: make([]byte, 4)}},
			hostRule{conditional: true, ignored: true},
		},
		{
			"iifname vmap @zones",
			clause{meta(expr.MetaKeyIIFNAME), &expr.Lookup{SourceRegister: 1, IsDestRegSet: true, SetName: "zones"}},
			hostRule{conditional: true, inbound: true, namesUplinks: true, jumps: []string{"zone"}},
		},
		{"-m udp --dport 53", clause{&expr.Match{Name: "udp", Info: &xt.Udp{DstPorts: [2]uint16{53, 53}}}}, hostRule{conditional: true, destination: true, dns: true}},
		{"-m conntrack, cut short", clause{&expr.Match{Name: "conntrack", Info: &xt.Unknown{1}}}, hostRule{conditional: true}},
		{"an unknown kind", clause{&expr.Notrack{}}, hostRule{conditional: true}},
	}
)

func TestNftablesRules(t *testing.T) {
	for _, c := range nftRules {
		c.want.family = ipv4
		wantRule(t, c.name, parseRule(packRule(c.rule), nftables.TableFamilyIPv4, zones), c.want)
	}
}

// iptablesMatch is an extension of iptables whose structure has 16-bit values at some offsets.
func iptablesMatch(name string, values map[int]uint16) clause {
	info := make(xt.Unknown, 160)
	for offset, value := range values {
		binary.NativeEndian.PutUint16(info[offset:], value)
	}
	return clause{&expr.Match{Name: name, Info: &info}}
}

func TestNftablesMatches(t *testing.T) {
	var (
		other         = hostRule{}
		byDestination = hostRule{destination: true}
		ignored       = hostRule{ignored: true}
		invalid       = uint16(expr.CtStateBitINVALID)
		invalidState  = xt.Unknown(binary.NativeEndian.AppendUint32(nil, expr.CtStateBitINVALID))
		destination6  = &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: 24, Len: 16}
		toLoopback6   = match(destination6, expr.CmpOpEq, netip.IPv6Loopback().AsSlice()...)
	)
	for name, c := range map[string]struct {
		rule clause
		want hostRule
	}{
		"meta nfproto ipv6":          {ipv6.only(), hostRule{family: ipv6}},
		"ip6 daddr ::1":              {slices.Concat(ipv6.only(), toLoopback6), hostRule{family: ipv6, destination: true, ignored: true}},
		"its offset, with no family": {toLoopback6, other},
		"oif 1":                      {match(meta(expr.MetaKeyOIF), expr.CmpOpEq, binary.NativeEndian.AppendUint32(nil, 1)...), hostRule{destination: true, ignored: true}},
		"oifname is any uplink":      {match(meta(expr.MetaKeyOIFNAME), expr.CmpOpEq, []byte(namePrefix)...), hostRule{destination: true, namesUplinks: true}},
		"iifname is no uplink":       {match(meta(expr.MetaKeyIIFNAME), expr.CmpOpNeq, []byte(namePrefix)...), hostRule{namesUplinks: true}},
		"iifname is one uplink":      {match(meta(expr.MetaKeyIIFNAME), expr.CmpOpEq, []byte(namePrefix+"0\x00")...), hostRule{inbound: true}},
		"ct proto-dst 53":            {match(&expr.Ct{Key: expr.CtKeyPROTODST, Register: 1}, expr.CmpOpEq, 0, 53), hostRule{destination: true, dns: true}},
		"ct state established":       {inState(expr.CtStateBitESTABLISHED), other},
		"fib daddr type":             {clause{&expr.Fib{Register: 1, FlagDADDR: true, ResultADDRTYPE: true}}, byDestination},
		"fib saddr type":             {clause{&expr.Fib{Register: 1, FlagSADDR: true, ResultADDRTYPE: true}}, other},
		"rt type":                    {clause{&expr.Exthdr{DestRegister: 1, Type: unix.IPPROTO_ROUTING, Offset: 2, Len: 1}}, ignored},
		"-m tcp --sport 53":          {iptablesMatch("tcp", map[int]uint16{0: 53, 2: 53, 6: 65535}), other},
		"-m tcp --dport 1:1023":      {iptablesMatch("tcp", map[int]uint16{2: 65535, 4: 1, 6: 1023}), byDestination},
		"-m sctp --dport 80":         {iptablesMatch("sctp", map[int]uint16{0: 80, 2: 80, 6: 65535}), byDestination},
		"-m multiport --sports":      {clause{&expr.Match{Name: "multiport", Info: &xt.Unknown{0, 2}}}, other},
		"-m multiport --dports":      {clause{&expr.Match{Name: "multiport", Info: &xt.Unknown{1, 2}}}, byDestination},
		"-m set":                     {iptablesMatch("set", nil), byDestination},
		"-m state --state INVALID":   {clause{&expr.Match{Name: "state", Info: &invalidState}}, ignored},
		"-m conntrack, invalid":      {iptablesMatch("conntrack", map[int]uint16{146: 1, 150: invalid}), ignored},
		"-m conntrack, not invalid":  {iptablesMatch("conntrack", map[int]uint16{146: 1, 148: 1, 150: invalid}), other},
		"-m conntrack --ctorigdst":   {iptablesMatch("conntrack", map[int]uint16{146: 1 << 3}), byDestination},
		"-m rt":                      {iptablesMatch("rt", nil), ignored},
	} {
		c.want.conditional = true
		wantRule(t, name, parseRule(packRule(c.rule), nftables.TableFamilyINet, zones), c.want)
	}
}

func FuzzNftablesRule(f *testing.F) {
	seeds := zones("")
	for _, c := range nftRules {
		seeds = append(seeds, packRule(c.rule))
	}
	fuzz.Run(f, func(t *testing.T, input []byte) {
		parseRule(input, nftables.TableFamilyINet, func(string) [][]byte { return [][]byte{input} }) // It must not panic.
		// What the parser does not know must count as a match, or a drop would seem to end its chain.
		odd := nested(unix.NFTA_LIST_ELEM, text(unix.NFTA_EXPR_NAME, "unknown"), netlink.Attribute{Type: unix.NFTA_EXPR_DATA, Data: input[:min(len(input), 1000)]})
		wantRule(t, "unknown", parseRule(marshal(nested(unix.NFTA_RULE_EXPRESSIONS, odd)), nftables.TableFamilyINet, zones), hostRule{conditional: true})
	}, seeds...)
}
