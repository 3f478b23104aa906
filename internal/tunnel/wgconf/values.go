package wgconf

import (
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"strconv"
	"strings"
	"unicode"
)

// eachItem visits the list of a setting.
func (p *parser) eachItem(name, list string, visit func(item string) error) error {
	number := 0
	for item := range items(list) {
		number++
		if err := p.countItem(name); err != nil {
			return err
		}
		switch err := visit(item); {
		case err != nil && item != list:
			return fmt.Errorf("item %d %w", number, err)
		case err != nil:
			return err
		}
	}
	return nil
}

// items splits a list. wg-quick takes spaces as separators, beside commas, and wg allows them around a slash.
func items(list string) iter.Seq[string] {
	var closed strings.Builder
	for part := range strings.SplitSeq(list, "/") {
		closed.WriteString("/")
		closed.WriteString(strings.TrimSpace(part))
	}
	return strings.FieldsFuncSeq(closed.String()[1:], func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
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
