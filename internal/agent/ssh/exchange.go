package ssh

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// The two ends exchange one line of JSON each over the first login. Laptops and servers have
// different releases, so its names must not change. Neither private key leaves its host.

// replyPrefix sets the reply apart from what the user's shell prints as it starts.
const replyPrefix = "UTO-STACK-SSH "

// Inside the tunnel there are only these two addresses, and this port.
var serverAddress, laptopAddress = netip.MustParsePrefix("10.0.0.1/32"), netip.MustParsePrefix("10.0.0.2/32")

const (
	sshPort = 22
	// innerMTU fits mobile networks, as in the files of `wireguard new`.
	innerMTU = 1280
	// keepaliveSeconds keeps a NAT's mapping open.
	keepaliveSeconds = 25
)

type offer struct {
	PublicKey, PresharedKey wgconf.Key
	Ports                   PortRange
	Settings                string
}

type reply struct {
	PublicKey wgconf.Key
	// Port is for both UDP and TCP.
	Port uint16
	// Address is the one at which the login has reached the server.
	Address netip.Addr
	Failure string
}

// PortRange has the ports of which the server's end takes the first that is free.
type PortRange struct{ First, Last uint16 }

// MoshPorts are the default, as a server that has had mosh lets them in already.
var MoshPorts = PortRange{60001, 60999}

// ParsePorts reads PORT or FIRST:LAST.
func ParsePorts(text string) (PortRange, error) {
	first, last, isRange := strings.Cut(text, ":")
	if !isRange {
		last = first
	}
	from, badFirst := strconv.ParseUint(first, 10, 16)
	to, badLast := strconv.ParseUint(last, 10, 16)
	if badFirst != nil || badLast != nil || from == 0 || to < from {
		return PortRange{}, errors.New("give a port or a range, such as 60001 or 60001:60999")
	}
	return PortRange{uint16(from), uint16(to)}, nil
}

func (r PortRange) String() string {
	if r.First == r.Last {
		return fmt.Sprint(r.First)
	}
	return fmt.Sprint(r.First, ":", r.Last)
}

func laptopFile(private wgconf.Key, o offer, host string, r reply) *wgconf.File {
	// A private address may mean another host on the laptop's next network.
	known := []netip.AddrPort{}
	if r.Address.IsGlobalUnicast() && !r.Address.IsPrivate() {
		known = append(known, netip.AddrPortFrom(r.Address, r.Port))
	}
	return &wgconf.File{PrivateKey: private, Addrs: []netip.Prefix{laptopAddress}, MTU: innerMTU, Peers: []wgconf.Peer{{
		PublicKey: r.PublicKey, PresharedKey: o.PresharedKey, AllowedIPs: []netip.Prefix{serverAddress},
		Endpoint: net.JoinHostPort(host, fmt.Sprint(r.Port)), TCPPort: r.Port, PersistentKeepalive: keepaliveSeconds, KnownAddrs: known,
	}}}
}

func serverFile(private wgconf.Key, o offer, port uint16) *wgconf.File {
	return &wgconf.File{PrivateKey: private, Addrs: []netip.Prefix{serverAddress}, MTU: innerMTU, ListenPort: port, TCPPort: port, Peers: []wgconf.Peer{{
		PublicKey: o.PublicKey, PresharedKey: o.PresharedKey, AllowedIPs: []netip.Prefix{laptopAddress},
	}}}
}
