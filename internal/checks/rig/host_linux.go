package rig

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/netns"
)

// Host is a network namespace that lasts as long as its test.
type Host struct {
	*netns.Namespace
	t T
}

// NewHost returns a host with a loopback interface and no way out.
func NewHost(t T) *Host {
	t.Helper()
	namespace, err := netns.New()
	Check(t, err)
	t.Cleanup(namespace.Close)
	return &Host{namespace, t}
}

// Enter returns a host in the namespace at path.
func Enter(t T, path string) *Host {
	t.Helper()
	namespace, err := netns.Enter(path)
	Check(t, err)
	t.Cleanup(namespace.Close)
	return &Host{namespace, t}
}

// In returns the same host, for a subtest.
func (h *Host) In(t T) *Host { return &Host{h.Namespace, t} }

// Must runs f in the host, and ends the test if it fails. f must not use the test itself.
func (h *Host) Must(f func() error) {
	h.t.Helper()
	Check(h.t, h.Do(f))
}

// Path names the namespace for any process.
func (h *Host) Path() string {
	var thread int
	h.Must(func() error { thread = unix.Gettid(); return nil })
	return fmt.Sprintf("/proc/%d/task/%d/ns/net", os.Getpid(), thread)
}

// IP runs commands of ip(8), parted by semicolons or lines. One process runs all, so they are one burst.
func (h *Host) IP(format string, args ...any) {
	h.t.Helper()
	cmd := h.Command("ip", "-batch", "-")
	commands := fmt.Sprintf(format, args...)
	cmd.Stdin = strings.NewReader(strings.ReplaceAll(commands, ";", "\n") + "\n")
	if stderr, err := h.Finish(cmd); err != nil {
		h.t.Fatalf("ip %.200s: %v: %s", commands, err, stderr)
	}
}

// Sysctl takes settings of the form PATH=VALUE, with paths under /proc/sys/net.
func (h *Host) Sysctl(settings ...string) {
	h.t.Helper()
	for _, setting := range settings {
		path, value, _ := strings.Cut(setting, "=")
		h.Must(func() error { return os.WriteFile("/proc/sys/net/"+path, []byte(value), 0) })
	}
}

// AddAddresses gives a device addresses, with or without a prefix length, and waits until they are in use.
func (h *Host) AddAddresses(device string, addresses ...string) {
	h.t.Helper()
	for _, address := range addresses {
		h.IP("address add %s dev %s", address, device)
		h.awaitLocal(address)
	}
}

// awaitLocal is for IPv6, whose addresses take effect in the background.
func (h *Host) awaitLocal(address string) {
	h.t.Helper()
	address, _, _ = strings.Cut(address, "/")
	var routes []netlink.Route
	Eventually(h.t, address+" is local", func() bool {
		err := h.Do(func() (err error) { routes, err = netlink.RouteGet(net.ParseIP(address)); return err })
		return err == nil && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL
	})
}

// Veth joins two hosts by a veth pair, and brings both ends up.
func (h *Host) Veth(device string, peer *Host, peerDevice string) {
	h.t.Helper()
	h.IP("link add %s up type veth peer name %s netns %s", device, peerDevice, peer.Path())
	// The kernel takes up to a second to act on the carrier, unless it is asked.
	peer.IP("link set %s up; link show %[1]s", peerDevice)
	h.IP("link show %s", device)
}

// TUN makes a device with the given prefixes, and returns the far end of its cable.
func (h *Host) TUN(device string, prefixes ...netip.Prefix) *os.File {
	h.t.Helper()
	cable, err := h.Namespace.TUN(device, prefixes...)
	Check(h.t, err)
	h.t.Cleanup(func() { _ = cable.Close() })
	for _, prefix := range prefixes {
		h.awaitLocal(prefix.String())
	}
	return cable
}

// Listen returns a TCP listener.
func (h *Host) Listen(address string) (l net.Listener) {
	h.t.Helper()
	h.Must(func() (err error) { l, err = net.Listen("tcp", address); return err })
	h.t.Cleanup(func() { _ = l.Close() })
	return l
}

// Carry runs an emulated link until stop is called or the test ends.
func Carry(t T, link *realtime.Link) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() {
		ended <- link.Run(ctx)
		close(ended)
	}()
	stop = func() {
		cancel()
		Check(t, <-ended)
	}
	t.Cleanup(stop)
	return stop
}
