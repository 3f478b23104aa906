package wgconf

import (
	"errors"
	"fmt"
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
