package hostnet

import (
	"bytes"
	"encoding/binary"
	"math"
	"net/netip"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// field is the part of a packet that an expression has loaded.
type field int

const (
	otherField field = iota
	familyField
	inboundField
	outboundField
	addressField
	portField
	stateField
)

// ruleParser reads a rule's expressions in their order.
type ruleParser struct {
	hostRule
	loaded field
	// elements lists a set of the rule's table.
	elements func(set string) [][]byte
}

func parseRule(data []byte, family nftables.TableFamily, elements func(set string) [][]byte) hostRule {
	expressions := attribute(data, unix.NFTA_RULE_EXPRESSIONS)
	p := ruleParser{hostRule: hostRule{text: string(expressions)}, elements: elements}
	p.setFamily(byte(family))
	_, _ = binary.Decode(attribute(data, unix.NFTA_RULE_HANDLE), binary.BigEndian, &p.handle) // every rule has one
	list, _ := netlink.UnmarshalAttributes(expressions)
	for _, e := range list {
		name, data := textOf(e.Data, unix.NFTA_EXPR_NAME), attribute(e.Data, unix.NFTA_EXPR_DATA)
		if name == "target" || name == "match" { // an extension of iptables
			name = textOf(data, unix.NFTA_MATCH_NAME)
			p.extension(name, attribute(data, unix.NFTA_MATCH_INFO))
		}
		switch name {
		case "immediate":
			p.accepts = p.verdict(attribute(data, unix.NFTA_IMMEDIATE_DATA, unix.NFTA_DATA_VERDICT))
		case "reject", "REJECT":
			p.drops = true
		case "counter", "log", "comment":
		default:
			p.conditional = true
			p.condition(name, data)
		}
	}
	p.endField()
	return p.hostRule
}

func (p *ruleParser) setFamily(protocol byte) {
	p.family = map[byte]Family{unix.NFPROTO_IPV4: ipv4, unix.NFPROTO_IPV6: ipv6}[protocol]
}

func (p *ruleParser) verdict(data []byte) (accepts bool) {
	if data == nil {
		return false
	}
	code := expr.VerdictKind(int32(numberOf(data, unix.NFTA_VERDICT_CODE)))
	p.drops = p.drops || code == expr.VerdictDrop
	p.leaves = code == expr.VerdictReturn || code == expr.VerdictGoto
	if code == expr.VerdictJump || code == expr.VerdictGoto {
		p.jumps = append(p.jumps, textOf(data, unix.NFTA_VERDICT_CHAIN))
	}
	return code == expr.VerdictAccept
}

// endField notes a match on the loaded field that was none of the special ones.
func (p *ruleParser) endField() {
	p.destination = p.destination || p.loaded == addressField || p.loaded == portField || p.loaded == outboundField
	p.loaded = otherField
}

func (p *ruleParser) load(f field) { p.endField(); p.loaded = f }

func (p *ruleParser) condition(name string, data []byte) {
	switch name {
	case "meta":
		p.load(map[uint32]field{
			unix.NFT_META_NFPROTO: familyField,
			unix.NFT_META_IIF:     inboundField, unix.NFT_META_IIFNAME: inboundField,
			unix.NFT_META_OIF: outboundField, unix.NFT_META_OIFNAME: outboundField,
		}[numberOf(data, unix.NFTA_META_KEY)])
	case "ct":
		p.load(map[uint32]field{
			unix.NFT_CT_STATE: stateField, unix.NFT_CT_PROTO_DST: portField,
			unix.NFT_CT_DST: addressField, unix.NFT_CT_DST_IP: addressField, unix.NFT_CT_DST_IP6: addressField,
		}[numberOf(data, unix.NFTA_CT_KEY)])
	case "payload":
		base, start := numberOf(data, unix.NFTA_PAYLOAD_BASE), numberOf(data, unix.NFTA_PAYLOAD_OFFSET)
		covers := func(offset uint32) bool {
			return start <= offset && offset < start+numberOf(data, unix.NFTA_PAYLOAD_LEN)
		}
		switch {
		case base == unix.NFT_PAYLOAD_TRANSPORT_HEADER && covers(destinationPort):
			p.load(portField)
		case base == unix.NFT_PAYLOAD_NETWORK_HEADER && p.family != "" && covers(destinationAddress[p.family]):
			p.load(addressField)
		default:
			p.load(otherField)
		}
	case "fib":
		p.destination = p.destination || numberOf(data, unix.NFTA_FIB_FLAGS)&unix.NFTA_FIB_F_DADDR != 0
	case "exthdr":
		p.ignored = p.ignored || bytes.Equal(attribute(data, unix.NFTA_EXTHDR_TYPE), []byte{unix.IPPROTO_ROUTING})
	case "bitwise":
		p.ignored = p.ignored || p.loaded == stateField && isInvalidState(attribute(data, unix.NFTA_BITWISE_MASK, unix.NFTA_DATA_VALUE))
	case "cmp":
		p.compare(numberOf(data, unix.NFTA_CMP_OP) == unix.NFT_CMP_EQ, attribute(data, unix.NFTA_CMP_DATA, unix.NFTA_DATA_VALUE))
	case "lookup":
		p.lookUp(data)
	}
}

func (p *ruleParser) compare(equal bool, value []byte) {
	p.namesUplinks = p.namesUplinks || p.isAllUplinks(value)
	if !equal || len(value) == 0 {
		return
	}
	switch p.loaded {
	case familyField:
		p.setFamily(value[0])
	case inboundField:
		p.inbound = true
	case outboundField:
		const loopbackIndex = 1
		p.ignored = p.ignored || bytes.HasPrefix(value, []byte("lo\x00")) || bytes.Equal(value, binary.NativeEndian.AppendUint32(nil, loopbackIndex))
	case addressField: // of which nft compares only the prefix's bytes
		p.ignored = p.ignored || p.family == ipv4 && value[0] == 127 || bytes.Equal(value, netip.IPv6Loopback().AsSlice())
	case portField:
		p.dns = bytes.Equal(value, []byte{0, dnsPort})
	default:
	}
}

// lookUp reads only sets of interfaces and maps of verdicts, as others may be huge.
func (p *ruleParser) lookUp(data []byte) {
	verdicts := attribute(data, unix.NFTA_LOOKUP_DREG) != nil && numberOf(data, unix.NFTA_LOOKUP_DREG) == unix.NFT_REG_VERDICT
	if !verdicts && p.loaded != inboundField && p.loaded != outboundField {
		return
	}
	p.inbound = p.inbound || p.loaded == inboundField
	for _, element := range p.elements(textOf(data, unix.NFTA_LOOKUP_SET)) {
		key := attribute(element, unix.NFTA_SET_ELEM_KEY, unix.NFTA_DATA_VALUE)
		p.namesUplinks = p.namesUplinks || p.isAllUplinks(key)
		if p.loaded != stateField || !isInvalidState(key) {
			p.verdict(attribute(element, unix.NFTA_SET_ELEM_DATA, unix.NFTA_DATA_VERDICT))
		}
	}
}

// isAllUplinks knows the wildcard as the prefix alone, which a set pads with zeros.
func (p *ruleParser) isAllUplinks(value []byte) bool {
	return (p.loaded == inboundField || p.loaded == outboundField) && string(bytes.TrimRight(value, "\x00")) == namePrefix
}

func isInvalidState(bits []byte) bool {
	return bytes.Equal(bits, binary.NativeEndian.AppendUint32(nil, expr.CtStateBitINVALID))
}

// extension reads the structures of linux/netfilter/xt_*.h.
func (p *ruleParser) extension(name string, info []byte) {
	at := func(offset int) (value uint16) {
		_, _ = binary.Decode(info[min(offset, len(info)):], binary.NativeEndian, &value) // 0 past the end
		return value
	}
	switch name {
	case "tcp", "udp", "udplite", "sctp", "dccp":
		first, last := at(4), at(6)
		if name == "sctp" || name == "dccp" { // which put the destination's first
			first, last = at(0), at(2)
		}
		p.destination = p.destination || first != 0 || last != math.MaxUint16
		p.dns = first == dnsPort && last == dnsPort
	case "multiport":
		p.destination = p.destination || len(info) > 0 && info[0] != 0 // XT_MULTIPORT_SOURCE
	case "iprange", "set", "addrtype":
		p.destination = true
	case "conntrack":
		const state, originalDestination = 1 << 0, 1<<3 | 1<<9
		matches, inverted, states := at(146), at(148), at(150)
		p.destination = p.destination || matches&originalDestination != 0
		p.ignored = p.ignored || matches&^inverted&state != 0 && uint32(states) == expr.CtStateBitINVALID
	case "state":
		p.ignored = p.ignored || isInvalidState(info[:min(4, len(info))])
	case "rt":
		p.ignored = true
	}
}

func textOf(data []byte, kind uint16) string {
	return strings.TrimRight(string(attribute(data, kind)), "\x00")
}

func numberOf(data []byte, kind uint16) (value uint32) {
	_, _ = binary.Decode(attribute(data, kind), binary.BigEndian, &value) // 0 if it is missing
	return value
}
