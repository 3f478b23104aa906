// Package dockerdns lets a sandbox use Docker's name server.
//
// That server listens on 127.0.0.11 in the kernel's network namespace, and the
// sandbox has a loopback of its own. So a [Service] listens on that address in the
// sandbox's stack, and a [Relay] process in the namespace asks the server for it.
//
// The server forwards other names from that namespace, whose addresses the sandbox
// has taken. Those queries go the other way: the relay receives them, and the
// service sends them from the sandbox's stack.
//
// Only whole DNS messages pass between the two, and the relay has one destination.
package dockerdns

import "net/netip"

var dockerServer = netip.AddrFrom4([4]byte{127, 0, 0, 11})
