package programs

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/netns"
)

const device = "eth0"

// inNamespaces makes the host the first process of a PID namespace, whose end is that of all
// the others. An ordinary user keeps the same IDs, and has the rights for setUpKernel.
func inNamespaces(attr *syscall.SysProcAttr) {
	attr.Cloneflags = unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWPID
	uid, gid := os.Geteuid(), os.Getegid()
	if uid != 0 {
		attr.Cloneflags |= unix.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{ContainerID: uid, HostID: uid, Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{ContainerID: gid, HostID: gid, Size: 1}}
		attr.AmbientCaps = []uintptr{unix.CAP_NET_ADMIN, unix.CAP_SYS_ADMIN}
	}
}

// setUpKernel leaves the goroutine on a thread whose children get none of the host's rights.
func setUpKernel(addr netip.Prefix, congestionControl string) error {
	if os.Getpid() != 1 {
		return fmt.Errorf("%s has no namespaces of its own: use 'uto-stack lab exec'", HostCommand)
	}
	err := mountFiles()
	if err != nil {
		return fmt.Errorf("cannot give it an /etc/hosts of its own: %w", err)
	}
	namespace, err := netns.Enter("/proc/self/ns/net")
	if err != nil {
		return err
	}
	defer namespace.Close()
	tun, err := namespace.TUN(device, addr)
	if err != nil {
		return err
	}
	defer func() { _ = tun.Close() }()
	runtime.LockOSThread()
	return cmp.Or(
		netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}),
		chooseCongestionControl(addr.Masked(), congestionControl),
		unix.Sendmsg(cableFD, []byte{0}, unix.UnixRights(int(tun.Fd())), nil, 0),
		unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0))
}

// chooseCongestionControl sets it on the route: see congctl in ip-route(8). A namespace's
// sysctl would take only those in the machine's net.ipv4.tcp_allowed_congestion_control.
func chooseCongestionControl(subnet netip.Prefix, name string) error {
	link, err := netlink.LinkByName(device)
	if err != nil {
		return err
	}
	err = netlink.RouteReplace(&netlink.Route{
		LinkIndex: link.Attrs().Index, Scope: netlink.SCOPE_LINK, Congctl: name,
		Dst: &net.IPNet{IP: subnet.Addr().AsSlice(), Mask: net.CIDRMask(subnet.Bits(), subnet.Addr().BitLen())},
	})
	if err != nil {
		return fmt.Errorf("the kernel refuses %s (%w): run 'sudo modprobe tcp_%[1]s', or leave it out with --tcp", name, err)
	}
	return nil
}

// mountFiles keeps the new hosts file in memory, which is mounted over /proc for a moment.
func mountFiles() error {
	err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, "")
	if err == nil {
		err = unix.Mount("tmpfs", "/proc", "tmpfs", 0, "")
	}
	if err != nil {
		return err
	}
	err = cmp.Or(
		os.WriteFile("/proc/hosts", []byte(hostsFile()), 0o600),
		os.Chmod("/proc/hosts", 0o644), //nolint:gosec // A server may go on as another user.
		unix.Mount("/proc/hosts", "/etc/hosts", "", unix.MS_BIND, ""),
		unix.Unmount("/proc", 0))
	// A container that masks parts of /proc forbids this. The programs then see the machine's process IDs there.
	_ = unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")
	return err
}
