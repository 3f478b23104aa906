package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// value is a flag whose text goes to a function. The placeholder stands for
// the text in the help.
type value struct {
	placeholder, text string
	set               func(string) error
}

func (v *value) String() string        { return v.text }
func (v *value) Type() string          { return v.placeholder }
func (v *value) Set(text string) error { v.text = text; return v.set(text) }

// single is a flag that holds one value.
func single[T any](target *T, placeholder string, parse func(string) (T, error)) *value {
	return &value{placeholder: placeholder, set: func(text string) (err error) {
		*target, err = parse(text)
		return err
	}}
}

// repeated is a flag that adds a value each time it is given.
func repeated[T any](target *[]T, placeholder string, parse func(string) (T, error)) *value {
	return &value{placeholder: placeholder, set: func(text string) error {
		parsed, err := parse(text)
		*target = append(*target, parsed)
		return err
	}}
}

// limits is a flag that takes KEY=DURATION each time it is given.
func limits[K comparable](target *map[K]time.Duration, placeholder string, parseKey func(string) (K, error)) *value {
	return &value{placeholder: placeholder + "=DURATION", set: func(text string) error {
		cut := strings.LastIndex(text, "=")
		if cut <= 0 {
			return fmt.Errorf("write %s=DURATION", placeholder)
		}
		key, badKey := parseKey(text[:cut])
		limit, badLimit := parseLimit(text[cut+1:])
		if err := cmp.Or(badKey, badLimit); err != nil {
			return err
		}
		if earlier, ok := (*target)[key]; ok && earlier != limit {
			return fmt.Errorf("%v has the limit %v already: give it only one", key, earlier)
		}
		if *target == nil {
			*target = map[K]time.Duration{}
		}
		(*target)[key] = limit
		return nil
	}}
}

// withDefault sets v as if text had been given, and shows that in the help.
func (v *value) withDefault(text string) *value {
	if err := v.Set(text); err != nil {
		panic(err)
	}
	return v
}

var leadingDays = regexp.MustCompile(`^([0-9.]+)d([0-9].*)?$`)

// parseDuration reads Go's durations, and a count of days before them.
func parseDuration(text string) (time.Duration, error) {
	const day, longest = 24 * time.Hour, 36500 * 24 * time.Hour
	days, rest := "0", text
	if parts := leadingDays.FindStringSubmatch(text); parts != nil {
		days, rest = parts[1], "0"+parts[2]
	}
	count, badDays := strconv.ParseFloat(days, 64)
	d, badRest := time.ParseDuration(rest)
	switch {
	case badDays != nil || badRest != nil || d < 0:
		return 0, errors.New("give a positive duration with a unit, such as 30s, 15m, 1h30m or 3d")
	case count > float64((longest-d)/day):
		return 0, errors.New("give a duration under 100 years")
	}
	return time.Duration(count*float64(day)) + d, nil
}

// parseLimit refuses zero, which the library would take for its default.
func parseLimit(text string) (time.Duration, error) {
	d, err := parseDuration(text)
	if err == nil && d == 0 {
		return 0, errors.New("give a limit above zero, such as 100s")
	}
	return d, err
}

// parseCount refuses zero, which the library would take for its default.
func parseCount(text string) (int, error) {
	count, err := strconv.Atoi(text)
	if err != nil || count < 1 {
		return 0, errors.New("give a whole number from 1 up")
	}
	return count, nil
}

// parseNetwork refuses IPv4 in IPv6's form, which no peer's address would match.
func parseNetwork(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil || prefix.Addr().Is4In6() {
		return prefix, errors.New("give a network and a prefix length, such as 10.0.0.0/8, 10.77.0.2/32 or fd77::/64")
	}
	return prefix.Masked(), nil
}

func parsePrefix(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil || !isHostAddress(prefix.Addr()) {
		return prefix, errors.New("give a host's address and a prefix length, such as 10.77.0.1/24 or fd77::1/64")
	}
	return prefix, nil
}

func parseAddress(text string) (netip.Addr, error) {
	address, err := netip.ParseAddr(text)
	if err != nil || !isHostAddress(address) {
		return address, errors.New("give a host's address, such as 10.77.0.254 or fd77::fe")
	}
	return address, nil
}

func isHostAddress(a netip.Addr) bool {
	return !a.IsUnspecified() && !a.IsMulticast() && !a.Is4In6() && a.Zone() == ""
}

func parseMTU(text string) (int, error) {
	mtu, err := strconv.ParseUint(text, 10, 16)
	if err != nil || mtu < 576 {
		return 0, errors.New("give a number of bytes from 576 to 65535")
	}
	return int(mtu), nil
}
