package main

import (
	"errors"
	"net/netip"
	"strconv"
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

// withDefault sets v as if text had been given, and shows that in the help.
func (v *value) withDefault(text string) *value {
	if err := v.Set(text); err != nil {
		panic(err)
	}
	return v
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

func parseDNSServer(text string) (netip.AddrPort, error) {
	server, err := netip.ParseAddrPort(text)
	if address, bare := netip.ParseAddr(text); bare == nil {
		server, err = netip.AddrPortFrom(address, 53), nil
	}
	if err != nil || server.Port() == 0 || !isHostAddress(server.Addr()) {
		return server, errors.New("write IP[:PORT], such as 10.77.0.53 or [fd77::53]:5353")
	}
	return server, nil
}

func parseDescriptor(text string) (*int, error) {
	fd, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return nil, errors.New("give the number of an inherited descriptor, such as 4")
	}
	return new(int(fd)), nil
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
