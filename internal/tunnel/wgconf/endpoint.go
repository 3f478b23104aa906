package wgconf

import (
	"errors"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// Endpoint is a gateway's public name or address, and its port or zero.
type Endpoint struct {
	host string
	port uint16
}

// ParseEndpoint reads HOST or HOST:PORT. Its error does not quote the text.
func ParseEndpoint(text string) (Endpoint, error) {
	e := Endpoint{host: text}
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		e.host = text[1 : len(text)-1]
	}
	if !isHost(e.host) {
		if !strings.Contains(text, ":") {
			return Endpoint{}, errNotEndpoint
		}
		var err error
		e, err = parseEndpoint(text)
		if err != nil {
			return Endpoint{}, err
		}
	}
	if addr, err := netip.ParseAddr(e.host); err == nil && (addr.IsUnspecified() || addr.IsMulticast()) {
		return Endpoint{}, errors.New("is no address that a device can send to: give the gateway's public name or address")
	}
	return e, nil
}

// String returns HOST:PORT, as net.SplitHostPort takes it.
func (e Endpoint) String() string { return net.JoinHostPort(e.host, strconv.Itoa(int(e.port))) }

var errNotEndpoint = errors.New("is not a host and a port: write it like gateway.example:51820 or [2001:db8::1]:51820")

// parseEndpoint reads HOST:PORT. As in wg, the port follows the last colon,
// even if an IPv6 address has no brackets.
func parseEndpoint(text string) (Endpoint, error) {
	colon := strings.LastIndexByte(text, ':')
	if colon < 0 || strings.HasSuffix(text, "]") {
		return Endpoint{}, errors.New("has no port: write it like gateway.example:51820 or [2001:db8::1]:51820")
	}
	host := text[:colon]
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		host = host[1 : len(host)-1]
	}
	if !isHost(host) {
		return Endpoint{}, errNotEndpoint
	}
	port, err := strconv.ParseUint(text[colon+1:], 10, 16)
	if err != nil || port == 0 {
		return Endpoint{}, errors.New("has a bad port: give a number from 1 to 65535 after the colon")
	}
	return Endpoint{host, uint16(port)}, nil
}

var (
	// zone is empty, or an interface's name or index. Linux allows 15 bytes.
	zone = regexp.MustCompile(`^[\w.@-]{0,15}$`)
	// domain's last label is not a number, so a mistyped IPv4 address is no name (RFC 1123, section 2.1).
	domain = regexp.MustCompile(`^([\w-]{1,63}\.)*[\w-]{0,62}[A-Za-z][\w-]{0,62}\.?$`)
	// longRun is as long as a key. A name that a program made may have one, but not in mixed case.
	longRun = regexp.MustCompile(`[A-Za-z0-9]{43}`)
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
	if len(text) > 254 {
		return false
	}
	for label := range strings.SplitSeq(text, ".") {
		if len(label) > 63 || longRun.MatchString(label) && label != strings.ToLower(label) {
			return false
		}
	}
	return domain.MatchString(text)
}
