//go:build runsc

package hotplug

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/urpc"
)

// channelFD is the watcher's socket to the sandbox.
const channelFD = 3

// Start makes a sandbox follow the calling thread's network namespace, after
// [DropArrivals]. It starts watcher there, a command that must call [Watch].
func Start(sandbox *urpc.Client, watcher *exec.Cmd, hostGSO bool) error {
	now, err := readNamespace()
	if err != nil {
		return err
	}
	// A client that stayed on runsc's control socket would hold up the end of the sandbox.
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	inside, outside := os.NewFile(uintptr(pair[0]), "channel"), os.NewFile(uintptr(pair[1]), "channel")
	defer inside.Close()
	defer outside.Close()
	handover := Handover{FilePayload: urpc.FilePayload{Files: []*os.File{inside}}, Taken: map[int]string{}, HostGSO: hostGSO}
	for _, taken := range now.Interfaces {
		handover.Taken[taken.Index] = taken.Name
	}
	if err := sandbox.Call("Hotplug.Connect", &handover, nil); err != nil {
		return err
	}
	watcher.ExtraFiles, watcher.Dir, watcher.SysProcAttr = []*os.File{outside}, "/", &syscall.SysProcAttr{Setsid: true}
	return watcher.Start()
}

// DropArrivals makes the calling thread's namespace route no packets but its own. Packet
// sockets still get the others. It must hold before an address comes back, or the kernel
// would reset the sandbox's connections.
func DropArrivals() error {
	// Linux answers a probe for a duplicate address without asking the rules. 8 is "never".
	if err := os.WriteFile("/proc/sys/net/ipv4/conf/all/arp_ignore", []byte("8"), 0); err != nil {
		return err
	}
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		first, drop, local := netlink.NewRule(), netlink.NewRule(), netlink.NewRule()
		first.Family, first.Priority, first.Table = family, 0, unix.RT_TABLE_LOCAL
		drop.Family, drop.Priority, drop.Type, drop.IifName, drop.Invert = family, 1, unix.FR_ACT_BLACKHOLE, "lo", true
		local.Family, local.Priority, local.Table = family, 2, unix.RT_TABLE_LOCAL
		err := errors.Join(netlink.RuleAdd(drop), netlink.RuleAdd(local))
		if errors.Is(err, unix.EEXIST) || family == unix.AF_INET6 && errors.Is(err, unix.EAFNOSUPPORT) {
			continue // An earlier sandbox had this namespace, or the kernel has no IPv6.
		}
		if err == nil {
			err = netlink.RuleDel(first)
		}
		if err != nil {
			return fmt.Errorf("changing the routing rules (%w): use a kernel with CONFIG_IP_MULTIPLE_TABLES", err)
		}
	}
	return nil
}
