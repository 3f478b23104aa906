// Package link opens the links of `uto-stack serve`: an inherited descriptor, a
// TAP or TUN device, a packet socket, or a WireGuard tunnel. Opening one needs Linux.
package link

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"unicode"

	"github.com/uto-stack/uto-stack/internal/tunnel"
)

// Kind is the part of a link's description before the colon.
type Kind string

// The kinds of link.
const (
	FD        Kind = "fd"
	TAP       Kind = "tap"
	TUN       Kind = "tun"
	Packet    Kind = "packet"
	WireGuard Kind = "wireguard"
)

const (
	defaultMTU     = 1500
	minMTU         = 576 // what every IPv4 host must take (RFC 791)
	maxMTU         = 65535
	tunnelOverhead = defaultMTU - tunnel.DefaultMTU
	maxNameLen     = 15 // Linux's IFNAMSIZ, less the terminator
)

// Spec names a link.
type Spec struct {
	Kind Kind
	// Name is the interface, or the file for the kind WireGuard. It is empty for the kind FD.
	Name string
	// FD is the descriptor, for the kind FD.
	FD int
	// Ethernet reports whether the link carries frames, not bare IP packets.
	Ethernet bool
}

// Parse reads fd:N, fd:N,ethernet, tap:NAME, tun:NAME, packet:IFACE or wireguard:FILE.
func Parse(text string) (Spec, error) {
	prefix, rest, _ := strings.Cut(text, ":")
	switch kind := Kind(prefix); kind {
	case FD:
		number, ethernet := strings.CutSuffix(rest, ",ethernet")
		fd, err := strconv.ParseUint(number, 10, 31)
		if err != nil {
			return Spec{}, fmt.Errorf("%q names no descriptor: write fd:N or fd:N,ethernet, as in fd:3", text)
		}
		return Spec{Kind: FD, FD: int(fd), Ethernet: ethernet}, nil
	case TAP, TUN, Packet:
		if !validName(rest) {
			return Spec{}, fmt.Errorf("%q names no interface: give 1 to %d bytes without space, slash, colon or percent sign, as in %s:uto0", text, maxNameLen, kind)
		}
		return Spec{Kind: kind, Name: rest, Ethernet: kind != TUN}, nil
	case WireGuard:
		if rest == "" {
			return Spec{}, fmt.Errorf("%q names no file: give a wg-quick file, as in wireguard:gateway.conf", text)
		}
		return Spec{Kind: kind, Name: rest}, nil
	default:
		return Spec{}, fmt.Errorf("%q is no link: choose fd:N[,ethernet], tap:NAME, tun:NAME, packet:IFACE or wireguard:FILE", text)
	}
}

func validName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= maxNameLen &&
		!strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) || strings.ContainsRune(" /:%", r) })
}

// String returns what Parse reads.
func (s Spec) String() string {
	switch {
	case s.Kind != FD:
		return fmt.Sprintf("%s:%s", s.Kind, s.Name)
	case s.Ethernet:
		return fmt.Sprintf("fd:%d,ethernet", s.FD)
	default:
		return fmt.Sprintf("fd:%d", s.FD)
	}
}

// Options set up a link.
type Options struct {
	// MTU is the size of the largest IP packet. Zero means the interface's
	// own, which is 1500 for a new device and for a descriptor, and the file's for a tunnel.
	MTU int
	// Addrs are the stack's. A packet link refuses one that the kernel has, and
	// captures only what arrives for them.
	Addrs []netip.Prefix
	// HostAddrs are given to the kernel's side of a TAP or TUN device.
	HostAddrs []netip.Prefix
	// Pcap, unless empty, is a file to which every packet is written.
	Pcap string
	// Log, which a capture needs, is told as soon as that fails.
	Log func(line string)
	// WireGuard sets up a link of that kind, which supplies the MTU and the inside itself.
	WireGuard tunnel.Config
}

func (o Options) validate(spec Spec) error {
	if o.MTU != 0 && (o.MTU < minMTU || o.MTU > maxMTU) {
		return fmt.Errorf("an MTU of %d is out of range: give --mtu between %d and %d", o.MTU, minMTU, maxMTU)
	}
	if spec.Kind == WireGuard && o.MTU > maxMTU-tunnelOverhead {
		return fmt.Errorf("an MTU of %d leaves no room for WireGuard's headers: give --mtu at most %d", o.MTU, maxMTU-tunnelOverhead)
	}
	if len(o.HostAddrs) > 0 && spec.Kind != TAP && spec.Kind != TUN {
		return fmt.Errorf("%v has no kernel side to set up: drop --host-addr, or use a tap or tun link", spec)
	}
	return nil
}
