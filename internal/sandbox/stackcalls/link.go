package stackcalls

import "net/netip"

// Link is the value of uto-runsc's --uto-link, as JSON: the sandbox's only interface.
type Link struct {
	// FD is an inherited socket. Each of its messages is a virtio header and one IP packet.
	FD            int
	Name          string
	MTU           int
	Addrs, Routes []netip.Prefix
}
