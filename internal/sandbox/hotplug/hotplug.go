//go:build runsc

// Package hotplug gives a running sandbox the interfaces that come and go in its network
// namespace, as with `docker network connect` and `disconnect`.
//
// gVisor reads the namespace once, and its seccomp filter then lets it open no socket.
// So a process in the namespace runs [Watch], and tells the sandbox's [Service] of each change.
// It is apart from the relay of package dockerdns, which parses the sandbox's messages
// and so has no privilege.
//
// The kernel keeps the addresses of a later interface, because the engine is still adding
// routes that need them. A routing rule keeps the kernel from answering.
package hotplug

import (
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/urpc"
)

// Handover is the argument of [Hotplug.Connect].
type Handover struct {
	// FilePayload is the socket that leads to the watcher.
	urpc.FilePayload
	// Taken has the name of each interface that gVisor has taken, by its index.
	Taken map[int]string
	// HostGSO is runsc's flag --gso.
	HostGSO bool
}

// Namespace is what the kernel has now.
type Namespace struct {
	// FilePayload is empty, or the socket that the last [Request] asked for.
	urpc.FilePayload
	// Interfaces are those that are up, without the loopback.
	Interfaces []Interface
	Routes     []Route
}

// Interface is one of the kernel's.
type Interface struct {
	Index int
	Name  string
	MAC   net.HardwareAddr
	MTU   int
	// Addrs is empty until there is more than a link-local one, and if gVisor has taken them.
	Addrs []netip.Prefix
}

// Route is one of the kernel's main table.
type Route struct {
	Index       int
	Destination netip.Prefix
	Gateway     netip.Addr
}

// Request asks for a packet socket on an interface. Index is 0 if the sandbox needs none.
type Request struct {
	Index        int
	VirtioHeader bool
}
