package wgconf

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

var spacedSlash = regexp.MustCompile(`\s*/\s*`)

// eachItem visits a list. wg-quick takes spaces as separators, beside commas.
func eachItem(list string, visit func(item string) error) error {
	items := strings.FieldsFunc(spacedSlash.ReplaceAllString(list, "/"), func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	for i, item := range items {
		switch err := visit(item); {
		case err != nil && len(items) > 1:
			return fmt.Errorf("item %d %w", i+1, err)
		case err != nil:
			return err
		}
	}
	return nil
}

func parseNumberOrOff(text string, base, bits int) (uint64, error) {
	if strings.EqualFold(text, "off") {
		return 0, nil
	}
	return strconv.ParseUint(text, base, bits)
}

// parsePrefix takes a bare address as a prefix of that address alone.
func parsePrefix(text string) (netip.Prefix, error) {
	host, _, hasLength := strings.Cut(text, "/")
	addr, err := netip.ParseAddr(host)
	if err != nil || addr.Zone() != "" || addr.Is4In6() {
		return netip.Prefix{}, errors.New("is not an IP address: write it like 10.0.0.2/24 or fd00::2/64, with commas between several")
	}
	if !hasLength {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return netip.Prefix{}, fmt.Errorf("has a bad prefix length: give a number from 0 to %d after the slash", addr.BitLen())
	}
	return prefix, nil
}

// parseEndpoint returns HOST:PORT as net.SplitHostPort takes it. As in wg, the
// port follows the last colon, even if an IPv6 address has no brackets.
func parseEndpoint(text string) (string, error) {
	colon := strings.LastIndexByte(text, ':')
	if colon < 0 || strings.HasSuffix(text, "]") {
		return "", errors.New("has no port: write it like gateway.example:51820 or [2001:db8::1]:51820")
	}
	host := text[:colon]
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		host = host[1 : len(host)-1]
	}
	if !isHost(host) {
		return "", errors.New("is not a host and a port: write it like gateway.example:51820 or [2001:db8::1]:51820")
	}
	port, err := strconv.ParseUint(text[colon+1:], 10, 16)
	if err != nil || port == 0 {
		return "", errors.New("has a bad port: give a number from 1 to 65535 after the colon")
	}
	return net.JoinHostPort(host, strconv.FormatUint(port, 10)), nil
}

var (
	// zone is empty, or an interface's name or index. Linux allows 15 bytes.
	zone = regexp.MustCompile(`^[\w.@-]{0,15}$`)
	// domain's last label is not a number, so a mistyped IPv4 address is no name (RFC 1123, section 2.1).
	domain = regexp.MustCompile(`^([\w-]{1,63}\.)*[\w-]{0,62}[A-Za-z][\w-]{0,62}\.?$`)
)

func isHost(text string) bool {
	if addr, err := netip.ParseAddr(text); err == nil {
		return zone.MatchString(addr.Zone())
	}
	return isDomain(text)
}

// isDomain refuses a key without its padding, and a key in hex, which is too
// long for a label. Either would reach a name server and the log.
func isDomain(text string) bool {
	for label := range strings.SplitSeq(text, ".") {
		if len(label) > 63 || keyText.MatchString(label) && label != strings.ToLower(label) {
			return false
		}
	}
	return len(text) <= 254 && domain.MatchString(text)
}
