package wgconf

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

const (
	// minMTU is the datagram that every IPv4 host accepts (RFC 791, section 3.1).
	minMTU = 576
	// minMTU6 is IPv6's least MTU (RFC 8200, section 5).
	minMTU6 = 1280
	// maxMTU leaves room for the IPv6, UDP and WireGuard headers.
	maxMTU = 65535 - 80
)

var broadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

// repetition says what a setting's second line in one section does.
type repetition int

const (
	replaces repetition = iota
	appends
	refused
)

type setting struct {
	section, name string
	repeat        repetition
	// parse is nil for a command, which is not run. Its error follows the
	// setting's name in a sentence, and must not quote the value.
	parse func(p *parser, value string) error
}

// settings are those of wg(8) and wg-quick(8).
var settings = []setting{
	{interfaceSection, "PrivateKey", refused, func(p *parser, value string) (err error) {
		p.PrivateKey, err = parseKey(value)
		return err
	}},
	{interfaceSection, "Address", appends, func(p *parser, value string) error { return p.eachItem("Address", value, p.addAddress) }},
	{interfaceSection, "DNS", appends, func(p *parser, value string) error { return p.eachItem("DNS", value, p.addDNS) }},
	{interfaceSection, "MTU", replaces, (*parser).setMTU},
	{interfaceSection, "ListenPort", replaces, (*parser).setListenPort},
	{interfaceSection, "FwMark", replaces, (*parser).setFwMark},
	{section: interfaceSection, name: "PreUp"},
	{section: interfaceSection, name: "PostUp"},
	{section: interfaceSection, name: "PreDown"},
	{section: interfaceSection, name: "PostDown"},
	{interfaceSection, "Table", replaces, (*parser).checkTable},
	{interfaceSection, "SaveConfig", replaces, (*parser).checkSaveConfig},
	{peerSection, "PublicKey", refused, func(p *parser, value string) (err error) {
		p.peer().PublicKey, err = parseKey(value)
		return err
	}},
	{peerSection, "PresharedKey", replaces, func(p *parser, value string) (err error) {
		p.peer().PresharedKey, err = parseKey(value)
		return err
	}},
	{peerSection, "AllowedIPs", appends, func(p *parser, value string) error { return p.eachItem("AllowedIPs", value, p.addAllowedIP) }},
	{peerSection, "Endpoint", replaces, func(p *parser, value string) error {
		if err := p.countItem("Endpoint"); err != nil {
			return err
		}
		endpoint, err := parseEndpoint(withoutSpaces(value))
		p.peer().Endpoint = endpoint.String()
		return err
	}},
	{peerSection, "PersistentKeepalive", replaces, (*parser).setKeepalive},
}

func findSetting(name string) (setting, bool) {
	for _, s := range settings {
		if strings.EqualFold(s.name, name) {
			return s, true
		}
	}
	return setting{}, false
}

func settingNames(section string) string {
	var names []string
	for _, s := range settings {
		if s.section == section && s.parse != nil {
			names = append(names, s.name)
		}
	}
	return strings.Join(names, ", ")
}

func (p *parser) addAddress(item string) error {
	prefix, err := parsePrefix(item)
	if err != nil {
		return err
	}
	if addr := prefix.Addr(); addr.IsUnspecified() || addr.IsMulticast() || addr.IsLoopback() || addr == broadcast {
		return errors.New("cannot be a host's address: give this end's address inside the tunnel, such as 10.0.0.2/24")
	}
	switch i := slices.IndexFunc(p.Addrs, func(earlier netip.Prefix) bool { return earlier.Addr() == prefix.Addr() }); {
	case i < 0:
		p.Addrs = append(p.Addrs, prefix)
	case p.Addrs[i] != prefix:
		p.warnf(p.line, "Address repeats an address with another prefix length, which is ignored: remove one")
	}
	return nil
}

func (p *parser) addDNS(item string) error {
	switch addr, err := netip.ParseAddr(item); {
	case err == nil:
		// A zone can only name the tunnel, which is the one link.
		addr = addr.WithZone("").Unmap()
		if addr.IsLoopback() || addr.IsUnspecified() {
			p.warnf(p.line, "DNS names a server on loopback, which means the stack's own and not the host's: give one within a peer's AllowedIPs")
		}
		p.DNS = append(p.DNS, addr)
	case isDomain(item):
		p.Search = append(p.Search, item)
	case item == "~.", isDomain(strings.TrimPrefix(item, "~")):
		// This has systemd-resolved send a domain's queries to the tunnel, where all of ours go.
	default:
		return errors.New("is neither an IP address nor a search domain: write it like 10.0.0.1 or corp.example")
	}
	return nil
}

func (p *parser) checkTable(value string) error {
	if value != "auto" && value != "main" && value != "" {
		p.warnf(p.line, "Table is ignored, so all AllowedIPs are routed into the tunnel: remove the line, and narrow AllowedIPs if need be")
	}
	return nil
}

func (p *parser) checkSaveConfig(value string) error {
	if !strings.EqualFold(value, "false") {
		p.warnf(p.line, "SaveConfig is ignored, because a tunnel never writes its file: remove the line")
	}
	return nil
}

func (p *parser) addAllowedIP(item string) error {
	prefix, err := parsePrefix(item)
	if err == nil {
		p.peer().AllowedIPs = append(p.peer().AllowedIPs, prefix.Masked())
	}
	return err
}

func (p *parser) setMTU(value string) (err error) {
	p.MTU, err = strconv.Atoi(value)
	if err != nil || p.MTU < minMTU || p.MTU > maxMTU {
		return fmt.Errorf("is not a number from %d to %d: give one, such as 1420, or remove the line", minMTU, maxMTU)
	}
	return nil
}

func (p *parser) setListenPort(value string) error {
	port, err := strconv.ParseUint(value, 10, 16)
	if err != nil {
		return errors.New("is not a port: give a number up to 65535, or remove the line for any port")
	}
	p.ListenPort = uint16(port)
	return nil
}

func (p *parser) setFwMark(value string) error {
	base := 10
	if digits, isHex := strings.CutPrefix(strings.ToLower(value), "0x"); isHex {
		value, base = digits, 16
	}
	mark, err := parseNumberOrOff(value, base, 32)
	if err != nil {
		return errors.New("is not a 32-bit number: write it like 51820 or 0xca6c, or write off")
	}
	p.FwMark = uint32(mark)
	return nil
}

func (p *parser) setKeepalive(value string) error {
	seconds, err := parseNumberOrOff(value, 10, 16)
	if err != nil {
		return errors.New("is not a number of seconds up to 65535: write it like 25, or write off")
	}
	p.peer().PersistentKeepalive = uint16(seconds)
	return nil
}
