package gateway

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

var (
	errNotNamed = errors.New("no --egress covers it")
	errOnLink   = errors.New("it is in the link's own subnet, which the gateway never dials")
)

// restricted lists the destinations that a shorter prefix does not open. They
// lead to the host itself, to its cloud's credentials, or to many hosts at once.
var restricted = []struct {
	kind     string
	prefixes []netip.Prefix
}{
	{"a loopback", prefixes("127.0.0.0/8", "::1/128")},
	{"an unspecified", prefixes("0.0.0.0/8", "::/128")}, // Linux dials these on loopback.
	{"a link-local", prefixes("169.254.0.0/16", "fe80::/10")},
	{"a multicast", prefixes("224.0.0.0/4", "ff00::/8")},
	{"a broadcast or reserved", prefixes("240.0.0.0/4")},
	// Compatible and mapped (RFC 4291, 2.5.5), and translated (RFC 2765, 2.1).
	{"an IPv4-in-IPv6", prefixes("::/96", "::ffff:0:0/96", "::ffff:0:0:0/96")},
	{"a cloud's metadata", prefixes(
		"100.100.100.200/32",                       // Alibaba
		"168.63.129.16/32",                         // Azure
		"192.0.0.192/32", "fd00:c1::a9fe:a9fe/128", // Oracle
		"fd00:ec2::/32",         // Amazon
		"fd20:ce::254/128",      // Google
		"fd00:a9fe:a9fe::1/128", // Linode
		"fd00:42::42/128",       // Scaleway
	)},
}

var (
	nat64     = netip.MustParsePrefix("64:ff9b::/96") // RFC 6052, 2.1
	sixToFour = netip.MustParsePrefix("2002::/16")    // RFC 3056, 2
)

// Policy says which destinations the host may dial for a peer.
type Policy struct {
	// Allowed is the values of --egress.
	Allowed []netip.Prefix
	// Own is the stack's addresses, each with its on-link prefix length.
	Own []netip.Prefix
}

// ParsePrefix reads a value of --egress. A bare address stands for itself alone.
func ParsePrefix(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if addr, notBare := netip.ParseAddr(text); notBare == nil && addr.Zone() == "" {
		prefix, err = netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	switch {
	case err != nil:
		return prefix, errors.New("give a prefix or an address, such as 0.0.0.0/0, ::/0 or 192.0.2.7")
	case prefix.Addr().Is4In6():
		return prefix, errors.New("write an IPv4 prefix as IPv4, such as 192.0.2.0/24")
	}
	return prefix.Masked(), nil
}

// Check returns why to must not be dialled, or nil if it may be.
func (p Policy) Check(to netip.Addr) error {
	// A translator on the host's network would deliver to the IPv4 address inside.
	forms := []netip.Addr{to, embeddedIPv4(to)}
	switch {
	case covers(p.Own, forms...):
		return errOnLink
	case !covers(p.Allowed, to):
		return errNotNamed
	case slices.Contains(p.Allowed, netip.PrefixFrom(to, to.BitLen())):
		return nil
	}
	for _, r := range restricted {
		if covers(r.prefixes, forms...) {
			return fmt.Errorf("it is %s address, which only --egress %v opens", r.kind, to)
		}
	}
	return nil
}

func (p Policy) isOwn(a netip.Addr) bool {
	return slices.ContainsFunc(p.Own, func(own netip.Prefix) bool { return own.Addr() == a })
}

// source returns the stack's address for packets to a: one in its subnet, or else
// the first of its family that is not link-local, or else the zero Addr.
func (p Policy) source(a netip.Addr) (source netip.Addr) {
	for _, own := range p.Own {
		if own.Contains(a) {
			return own.Addr()
		}
		if !source.IsValid() && own.Addr().Is4() == a.Is4() && !own.Addr().IsLinkLocalUnicast() {
			source = own.Addr()
		}
	}
	return source
}

// embeddedIPv4 returns the zero Addr if a holds none.
func embeddedIPv4(a netip.Addr) netip.Addr {
	switch bytes := a.As16(); {
	case nat64.Contains(a):
		return netip.AddrFrom4([4]byte(bytes[12:]))
	case sixToFour.Contains(a):
		return netip.AddrFrom4([4]byte(bytes[2:]))
	}
	return netip.Addr{}
}

func covers(prefixes []netip.Prefix, anyOf ...netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return slices.ContainsFunc(anyOf, p.Contains) })
}

func prefixes(texts ...string) (parsed []netip.Prefix) {
	for _, text := range texts {
		parsed = append(parsed, netip.MustParsePrefix(text))
	}
	return parsed
}
