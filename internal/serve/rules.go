package serve

import (
	"errors"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/uto-stack/uto-stack/internal/control"
)

// Forward listens on the host, and dials through the stack.
type Forward struct {
	Listen string
	Dial   netip.AddrPort
}

// Expose listens in the stack, and dials on the host.
type Expose struct {
	// Listen has no address if it stands for all of the stack's.
	Listen netip.AddrPort
	Dial   string
}

// ParseForward reads [HOST:]PORT=IP:PORT.
func ParseForward(text string) (Forward, error) {
	near, far, _ := strings.Cut(text, "=")
	listen, _, ok := parseHostSide(near)
	dial, err := netip.ParseAddrPort(far)
	if !ok || err != nil || dial.Port() == 0 || dial.Addr().IsUnspecified() {
		return Forward{}, errors.New("write [HOST:]PORT=IP:PORT, such as 9001=10.77.0.2:9000 or [::1]:9001=[fd77::2]:9000")
	}
	return Forward{Listen: listen, Dial: netip.AddrPortFrom(dial.Addr().Unmap(), dial.Port())}, nil
}

// ParseExpose reads [IP:]PORT=[HOST:]PORT.
func ParseExpose(text string) (Expose, error) {
	near, far, _ := strings.Cut(text, "=")
	listen, listenOK := parseStackSide(near)
	dial, port, dialOK := parseHostSide(far)
	if !listenOK || !dialOK || port == 0 {
		return Expose{}, errors.New("write [IP:]PORT=[HOST:]PORT, such as 9000=127.0.0.1:9002 or [fd77::1]:9000=[::1]:9002")
	}
	return Expose{Listen: listen, Dial: dial}, nil
}

// ParseSelector reads a rule, or only the address that it listens on. Then
// Dial is empty.
func ParseSelector(kind control.Kind, text string) (control.Rule, error) {
	switch whole := strings.Contains(text, "="); {
	case whole && kind == control.Forward:
		f, err := ParseForward(text)
		return control.Rule{Listen: f.Listen, Dial: f.Dial.String()}, err
	case whole:
		e, err := ParseExpose(text)
		return control.Rule{Listen: e.listenAddress(), Dial: e.Dial}, err
	case kind == control.Forward:
		listen, err := ParseListen(text)
		return control.Rule{Listen: listen}, err
	}
	listen, ok := parseStackSide(text)
	if !ok {
		return control.Rule{}, errors.New("write [IP:]PORT, such as 9000 or [fd77::1]:9000")
	}
	return control.Rule{Listen: Expose{Listen: listen}.listenAddress()}, nil
}

// ParseListen reads [HOST:]PORT, an address to listen on at the host.
func ParseListen(text string) (string, error) {
	address, _, ok := parseHostSide(text)
	if !ok {
		return "", errors.New("write [HOST:]PORT, such as 1080 or [::1]:1080")
	}
	return address, nil
}

// parseStackSide reads [IP:]PORT. Every wildcard becomes no address, as the
// stack treats them alike.
func parseStackSide(text string) (netip.AddrPort, bool) {
	if port, err := strconv.ParseUint(strings.TrimPrefix(text, ":"), 10, 16); err == nil {
		return netip.AddrPortFrom(netip.Addr{}, uint16(port)), true
	}
	listen, err := netip.ParseAddrPort(text)
	if listen.Addr().IsUnspecified() {
		listen = netip.AddrPortFrom(netip.Addr{}, listen.Port())
	}
	return listen, err == nil
}

// parseHostSide reads [HOST:]PORT. No host means loopback, so that a port is
// never opened to the network by omission.
func parseHostSide(text string) (address string, port uint64, ok bool) {
	if !strings.Contains(text, ":") {
		text = ":" + text
	}
	host, digits, badForm := net.SplitHostPort(text)
	port, badPort := strconv.ParseUint(digits, 10, 16)
	if host == "" {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, digits), port, badForm == nil && badPort == nil
}

func (e Expose) listenAddress() string {
	if !e.Listen.Addr().IsValid() {
		return ":" + strconv.Itoa(int(e.Listen.Port()))
	}
	return e.Listen.String()
}
