// Package wgconf reads and writes the configuration files of wg-quick(8).
package wgconf

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
)

// File is one end of a tunnel, and its peers.
type File struct {
	PrivateKey Key
	// ListenPort is zero for any.
	ListenPort uint16
	FwMark     uint32
	// Addrs are this end's addresses inside the tunnel.
	Addrs []netip.Prefix
	// DNS are the name servers to use, and Search the domains to try with them.
	DNS    []netip.Addr
	Search []string
	// MTU is zero if the file gives none.
	MTU   int
	Peers []Peer
	// TCPPort, unless zero, is where this end also listens on TCP.
	TCPPort uint16
	// AvoidLinks are patterns for the host's links that the tunnel must not try by itself.
	AvoidLinks []string
	// Settings are those for TCP, each in the text form of [bridge.Config].
	Settings []string
	// Warnings name the lines that have no effect, such as PostUp.
	Warnings []string
}

// Dials reports whether any peer has an Endpoint, as on a laptop.
func (f *File) Dials() bool {
	return slices.ContainsFunc(f.Peers, func(p Peer) bool { return p.Endpoint != "" })
}

// Routes reports whether the tunnel leads to an address.
func (f *File) Routes(to netip.Addr) bool {
	holds := func(prefix netip.Prefix) bool { return prefix.Contains(to) }
	return slices.ContainsFunc(f.Addrs, func(own netip.Prefix) bool { return own.Addr().Is4() == to.Is4() }) &&
		slices.ContainsFunc(f.Peers, func(p Peer) bool { return slices.ContainsFunc(p.AllowedIPs, holds) })
}

// Peer is another end of the tunnel.
type Peer struct {
	PublicKey Key
	// PresharedKey is zero for none.
	PresharedKey Key
	// AllowedIPs are the addresses that the peer may send from, and that are sent to it.
	AllowedIPs []netip.Prefix
	// Endpoint is HOST:PORT, or empty for a peer that must send first.
	Endpoint string
	// TCPPort, unless zero, is where the host of Endpoint also listens on TCP.
	TCPPort uint16
	// PersistentKeepalive is in seconds, or zero for none.
	PersistentKeepalive uint16
	// KnownAddrs, unless nil, says that the name may stand for other hosts too, as behind a load balancer. These
	// addresses, and the one that has answered, are then tried whatever a lookup gives. No file sets it.
	KnownAddrs []netip.AddrPort
}

// Key is a private, public or preshared key.
type Key [32]byte

// Format hides the key under every verb, so that none reaches a log by accident.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "(hidden)") }
